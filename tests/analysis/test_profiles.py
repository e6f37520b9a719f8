"""Vertical profiles and calibration against the simulator's truth, and the archive's stored form."""

from dataclasses import replace

import numpy as np
import pytest

from meltwatch.config import RadarSettings
from meltwatch.errors import InputError
from meltwatch.pipeline import process
from meltwatch.products.profile_archive import parse_profile, profile_bytes
from meltwatch.simulation.scanner import TRAPPES, ZDR_BIAS_DB
from meltwatch.simulation.scene import Scene, column
from tests.daemon import feed

RAIN = Scene(flh_m=2600, coverage=1, patchiness_db=0, clutter=0.2)


def scan(scene=RAIN, tilts_deg=(9.0, 4.5)):
    return feed.volume(tilts_deg=tilts_deg, scene=scene, rays=360, gates=160)


def profile_of(volume, **settings):
    return process(volume, RadarSettings(**settings), with_profile=True).profile


def shifted(volume, quantity, by):
    def shift(moment):
        return replace(moment, codes=(moment.codes + by) % 360 if quantity == "PHIDP" else moment.codes + by)

    sweeps = (replace(s, moments={**s.moments, quantity: shift(s.moments[quantity])}) for s in volume.sweeps)
    return replace(volume, sweeps=tuple(sweeps))


def test_rain_and_snow_have_their_true_values():
    profile = profile_of(scan(), zdr_bias_db=ZDR_BIAS_DB)
    height_m = profile.height_m
    truth = column(RAIN, height_m, RAIN.flh_m)
    outside = ((height_m > 900) & (height_m < 1800)) | ((height_m > 2900) & (height_m < 4200))
    expected = {
        "DBZH": (truth.dbz, 0.4),
        "ZDR": (truth.zdr_db, 0.06),
        "RHOHV": (truth.rhohv, 0.003),
        "PHIDP": (0 * height_m, 1.2),
    }
    for quantity, (values, tolerance) in expected.items():
        np.testing.assert_allclose(profile.means[quantity][outside], values[outside], atol=tolerance, err_msg=quantity)


def test_each_extreme_is_at_its_true_height():
    profile = profile_of(scan())
    truth = column(RAIN, profile.height_m, RAIN.flh_m)
    for quantity, values, sign in (
        ("DBZH", truth.dbz, 1),
        ("ZDR", truth.zdr_db, 1),
        ("PHIDP", truth.backscatter_phase_deg, 1),
        ("RHOHV", truth.rhohv, -1),
    ):
        seen_m = profile.height_m[np.nanargmax(sign * profile.means[quantity])]
        assert seen_m == pytest.approx(profile.height_m[np.argmax(sign * values)], abs=80), quantity


def test_the_system_phase_is_taken_out_even_across_the_fold():
    plain, turned = (profile_of(shifted(scan(), "PHIDP", by)).means["PHIDP"] for by in (0, 183))
    np.testing.assert_allclose(turned, plain, atol=0.05)


@pytest.mark.parametrize(("wanted_deg", "chosen_deg"), [(9, 9.0), (6, 4.5), (40, 9.0)])
def test_the_nearest_tilt_is_used(wanted_deg, chosen_deg):
    assert profile_of(scan(), profiles={"elevation_deg": wanted_deg}).elevation_deg == chosen_deg


@pytest.mark.parametrize(("coverage", "valid"), [(0.2, False), (0.32, True)])
def test_a_level_needs_a_quarter_of_the_azimuths(coverage, valid):
    profile = profile_of(scan(replace(RAIN, coverage=coverage, clutter=0)))
    assert np.isfinite(profile.means["DBZH"]).any() == valid


@pytest.mark.parametrize("extra_db", [0.0, 0.6])
def test_a_vertical_sweep_in_rain_gives_the_whole_zdr_bias(extra_db):
    volume = shifted(scan(tilts_deg=(90.0, 9.0, 4.5)), "ZDR", extra_db)
    measured_db = process(volume, RadarSettings(zdr_bias_db=0.3)).zdr_bias_db
    assert measured_db == pytest.approx(ZDR_BIAS_DB + extra_db, abs=0.03)


@pytest.mark.parametrize(
    ("scene", "tilts_deg"),
    [(RAIN, (9.0, 4.5)), (replace(RAIN, flh_m=-500), (90.0, 9.0)), (replace(RAIN, coverage=0), (90.0, 9.0))],
    ids=["no vertical sweep", "snow", "dry"],
)
def test_otherwise_there_is_no_zdr_bias(scene, tilts_deg):
    assert process(scan(scene, tilts_deg), RadarSettings()).zdr_bias_db is None


def test_the_stored_form_keeps_values_gaps_and_the_layer():
    profile = profile_of(scan(replace(RAIN, echo_top_m=4500)))
    data = profile_bytes(TRAPPES, feed.START, profile, 2610, 590)
    stored = parse_profile(data, "name")
    assert (stored.site, stored.time, stored.flh_m, stored.bbt_m) == (TRAPPES, feed.START, 2610, 590)
    assert np.isnan(profile.means["ZDR"]).any()
    for quantity, values in profile.means.items():
        np.testing.assert_allclose(stored.profile.means[quantity], values, atol=1e-4)
    with pytest.raises(InputError, match=r"name: not a readable profile: schema: .*profile/1"):
        parse_profile(data.replace(b"profile/1", b"profile/2"), "name")
