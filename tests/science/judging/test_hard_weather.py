"""Simulated weather that misleads. The full figures come from the accuracy benchmark."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.hard_weather import scenes
from benchmarks.scenes import empty_case
from meltwatch.config import RadarSettings
from meltwatch.pipeline import process
from meltwatch.radar import Moment
from meltwatch.science.cleaning.scale import rhohv_scale
from meltwatch.simulation.scanner import PHIDP_OFFSET_DEG
from meltwatch.simulation.scene import Scene
from tests.science.volumes import answer, scan

RAIN = Scene(flh_m=2230, bbt_m=640, coverage=1)
SNOW = Scene(flh_m=-300, coverage=1, echo_top_m=5000)


def changed(volume, rhohv):
    def change(sweep):
        return replace(sweep, moments={**sweep.moments, "RHOHV": Moment(rhohv(sweep.values("RHOHV"), sweep.range_m))})

    return replace(volume, sweeps=tuple(map(change, volume.sweeps)))


@pytest.mark.parametrize("case", [scenes.empty(seed) for seed in range(540, 558)], ids=lambda case: case.kind)
def test_no_layer_is_found_where_none_is_visible(case):
    message = answer(case.scene, case.elevations_deg)
    assert (message.flh_m, message.fit.tentative) == (None, None)
    assert message.status != "no_melting_layer" or (message.layer_free and case.kind != "pure convection")


@pytest.mark.parametrize(
    "change",
    [{"cells": 25}, {"speckle": 0.6}, {"dendrite_depth": 0.03}, {"dry_within_m": 30_000}, {"rhohv_scale": 0.95}],
    ids=lambda change: next(iter(change)),
)
def test_the_layer_is_found_among_its_rivals(change):
    message = answer(replace(RAIN, **change))
    assert abs(message.flh_m - RAIN.flh_m) <= min(150, 2 * message.flh_sigma_m)
    assert message.layer_free is None


def test_convection_through_the_freezing_level_rules_nothing_out_there():
    message = answer(replace(RAIN, coverage=0, cells=60, cell_dbz=56))
    assert (message.status, message.detail) == ("insufficient_data", "convection")
    assert message.layer_free is None or message.layer_free.from_m > RAIN.flh_m


def test_a_dip_at_one_range_is_no_layer():
    def dip(rhohv, range_m):
        return rhohv - 0.06 * np.maximum(1 - np.abs(range_m - 20_000) / 3000, 0)

    assert process(changed(scan(SNOW), dip), RadarSettings()).message.flh_m is None


def test_the_phase_is_snow_only_if_the_range_reaches_where_nothing_melts():
    shallow, deep = answer(SNOW), answer(replace(SNOW, echo_top_m=9000, snow_lapse_db_per_km=1.5))
    assert (shallow.status, shallow.layer_free.phase) == ("no_melting_layer", "unknown")
    assert (deep.status, deep.layer_free.phase) == ("no_melting_layer", "snow")
    assert deep.layer_free.from_m < 600


def test_rain_seen_only_under_the_layer_is_not_called_free_of_one():
    message = answer(replace(RAIN, flh_m=4200), (0.8, 0.4))
    assert (message.status, message.detail) == ("insufficient_data", "partial_column")
    assert message.layer_free.to_m < 4200 - RAIN.bbt_m


def test_a_bright_band_that_holds_all_the_strong_gates_does_not_set_the_scale():
    light = replace(RAIN, flh_m=900, bbt_m=1000, rain_dbz=16, bright_band_db=11, dip_depth=0.13, patchiness_db=2)
    assert rhohv_scale(scan(light).sweeps) == pytest.approx(rhohv_scale(scan(RAIN).sweeps), abs=0.015)
    assert answer(light).flh_m == pytest.approx(900, abs=150)


def test_a_well_correlated_transmitter_rules_nothing_out():
    message = empty_case(86).answer()
    assert (message.status, message.reason, message.layer_free) == ("insufficient_data", "no_precipitation", None)


def test_rhohv_on_a_wrong_scale_is_named():
    message = process(changed(scan(RAIN), lambda rhohv, _: rhohv / 2), RadarSettings()).message
    assert (message.status, message.reason, message.detail) == ("insufficient_data", "low_background", "rhohv_scale")


def test_what_is_reported_of_the_radar_is_as_measured():
    sound, low = (process(scan(replace(RAIN, rhohv_scale=s)), RadarSettings(), with_profile=True) for s in (1, 0.96))
    assert sound.rhohv_in_rain == pytest.approx(RAIN.rain_rhohv, abs=0.003)
    assert low.rhohv_in_rain == pytest.approx(0.96 * sound.rhohv_in_rain, abs=0.001)
    assert low.message.fit.rhohv_min == pytest.approx(0.96 * sound.message.fit.rhohv_min, abs=0.003)
    assert np.nanmedian(low.curves[-1].observed) < 0.96
    assert sound.phidp_offset_deg == pytest.approx(PHIDP_OFFSET_DEG, abs=1)
