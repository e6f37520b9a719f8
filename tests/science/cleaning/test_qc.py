from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from meltwatch.config import RadarSettings
from meltwatch.pipeline import quality_control
from meltwatch.radar import Moment
from meltwatch.readers.radar import read_file
from meltwatch.science.cleaning.calibration import calibrated_moments, phidp_offset_deg
from meltwatch.science.cleaning.texture import texture
from meltwatch.simulation.scene import Scene
from meltwatch.volumes.grouping import merge
from tests.science.volumes import scan

SNOW = Scene(flh_m=-500, coverage=1, clutter=0, rain_dbz=30, noise_dbz_1km=-25)
RAIN = Scene(flh_m=2500, coverage=1, clutter=0)


def cleaned(volume, **settings):
    return quality_control(volume, RadarSettings(**settings))


def with_sweeps(volume, change):
    return replace(volume, sweeps=tuple(map(change, volume.sweeps)))


def with_moment(volume, quantity, change):
    return with_sweeps(volume, lambda s: replace(s, moments={**s.moments, quantity: Moment(change(s))}))


def only(volume, *quantities):
    return with_sweeps(volume, lambda s: replace(s, moments={q: s.moments[q] for q in quantities}))


def real(folder):
    return merge(share for path in folder.iterdir() for share in read_file(path))


def test_albis_bright_band_is_kept(radar_dir):
    sweeps = [sweep for sweep in cleaned(real(radar_dir / "ch-albis-20210713")) if sweep.beam.elevation_deg >= 4]
    assert len(sweeps) == 14
    for sweep in sweeps:
        band = np.abs(sweep.beam.height_m(sweep.range_m) - 2500) <= 350
        assert sweep.keep[:, band].sum() / sweep.strong[:, band].sum() >= 0.95, sweep.beam


@pytest.mark.parametrize(("min_sigma_db", "most_left"), [(2.5, 0.01), (0, 0.15)], ids=["as shipped", "without sigma"])
def test_saint_nizier_mountains_are_removed(radar_dir, min_sigma_db, most_left):
    (sweep,) = cleaned(real(radar_dir / "fr-stnizier-20240110"), qc={"min_sigma_db": min_sigma_db})
    mountains = sweep.moments["DBZH"] > 40  # the snow of that day is far weaker
    assert mountains.sum() > 1000
    assert sweep.keep[mountains].mean() < most_left
    assert sweep.keep.sum() > 10_000


@pytest.mark.parametrize(
    "moments", [("ZDR", "PHIDP", "SIGMA"), ("ZDR", "PHIDP"), ("PHIDP",), ("ZDR",), ()], ids="+".join
)
def test_clutter_goes_and_the_layer_stays_with_whatever_moments_there_are(moments):
    (ground,) = cleaned(only(scan(Scene(coverage=0, clutter=2), (0.8,)), "DBZH", "RHOHV", *moments))
    (rain,) = cleaned(only(scan(replace(RAIN, dip_depth=0.1), (4.5,)), "DBZH", "RHOHV", *moments))
    band = np.abs(rain.beam.height_m(rain.range_m) - 2200) < 300
    assert ground.keep.sum() / ground.strong.sum() < (0.15 if "PHIDP" in moments else 0.6)
    assert rain.keep[:, band].sum() / rain.strong[:, band].sum() > 0.95


def test_thresholds_on_reflectivity_and_snr():
    for qc in ({"min_dbz": 10, "min_snr_db": 10}, {"min_dbz": 20, "min_snr_db": 18}):
        (sweep,) = cleaned(scan(SNOW, (1.5,)), qc=qc)
        dbz = sweep.moments["DBZH"]
        snr_db = dbz - SNOW.noise_dbz_1km - 20 * np.log10(sweep.range_m / 1000)
        assert qc["min_dbz"] < dbz[sweep.keep].min() < qc["min_dbz"] + 1
        assert snr_db[sweep.keep].min() == pytest.approx(qc["min_snr_db"], abs=0.01)


def weak_echo_rhohv(sweep):
    snr_db = sweep.moments["DBZH"] - SNOW.noise_dbz_1km - 20 * np.log10(sweep.range_m / 1000)
    return np.median(sweep.moments["RHOHV"][sweep.keep & (snr_db > 12) & (snr_db < 15)])


@pytest.mark.parametrize("stated", [True, False], ids=["noise in the header", "noise estimated"])
def test_rhohv_is_corrected_for_noise(stated):
    volume = scan(SNOW, (1.5,))
    if not stated:
        volume = with_sweeps(volume, lambda sweep: replace(sweep, noise_dbz_1km=None, rhohv_is_raw=False))
    assert weak_echo_rhohv(*cleaned(volume, rhohv_noise_corrected=True)) < 0.96
    assert weak_echo_rhohv(*cleaned(volume)) == pytest.approx(0.99, abs=0.006)


def test_corrected_rhohv_is_not_corrected_twice():
    def corrected(sweep):
        snr_db = sweep.values("DBZH") - SNOW.noise_dbz_1km - 20 * np.log10(sweep.range_m / 1000)
        return sweep.values("RHOHV") * (1 + 10 ** (-snr_db / 10))

    volume = with_sweeps(with_moment(scan(SNOW, (1.5,)), "RHOHV", corrected), lambda s: replace(s, rhohv_is_raw=False))
    assert weak_echo_rhohv(*cleaned(volume)) == pytest.approx(0.99, abs=0.006)


@pytest.mark.parametrize("shift_deg", [0, 6.5, 186.5, 300])
def test_phidp_offset_and_its_azimuth_part_are_found_wherever_the_phase_wraps(shift_deg):
    volume = scan(RAIN, (9.0,))
    (sweep,) = cleaned(with_moment(volume, "PHIDP", lambda s: (s.values("PHIDP") + shift_deg) % 360))
    true_deg = shift_deg - 6.5 + 2 * np.sin(np.radians(2 * sweep.azimuth_deg))
    assert np.abs((phidp_offset_deg(sweep, RadarSettings()) - true_deg + 180) % 360 - 180).max() < 0.5
    assert (sweep.keep != cleaned(volume)[0].keep).mean() < 1e-3


def test_configured_calibration_is_subtracted():
    (sweep,) = cleaned(scan(RAIN, (9.0,)))
    settings = RadarSettings(zdr_bias_db=0.5, phidp_offset_deg=-10, phidp_azimuth_offsets_deg=(0, 4, 0, -4))
    moments = calibrated_moments(sweep, settings)
    east = sweep.keep & (np.abs(sweep.azimuth_deg - 90) < 1)[:, None]
    assert (sweep.moments["ZDR"] - moments["ZDR"])[east] == pytest.approx(0.5, abs=1e-5)
    assert (moments["PHIDP"] - sweep.moments["PHIDP"])[east] % 360 == pytest.approx(6, abs=0.1)


def test_rays_in_any_order_give_the_same_gates():
    volume = scan(Scene(), (1.5,))
    order = np.random.default_rng(0).permutation(240)
    (sweep,) = volume.sweeps
    moments = {quantity: Moment(moment.codes[order]) for quantity, moment in sweep.moments.items()}
    shuffled = replace(volume, sweeps=(replace(sweep, azimuth_deg=sweep.azimuth_deg[order], moments=moments),))
    settings = {"noise_dbz_1km": -46}
    assert np.array_equal(cleaned(shuffled, **settings)[0].keep, cleaned(volume, **settings)[0].keep)


@given(
    arrays(np.float32, array_shapes(min_dims=2, max_dims=2), elements=st.sampled_from([np.nan, 0, 3, 170, 359])),
    st.sampled_from([None, 360]),
)
def test_texture_wraps_in_azimuth_only_and_takes_the_short_way_round(values, period):
    rays, gates = values.shape
    expected = np.full(values.shape, np.nan)
    for ray, gate in np.ndindex(rays, gates):
        along = [values[ray, other] for other in (gate - 1, gate + 1) if 0 <= other < gates]
        steps = np.abs(np.array([*along, values[ray - 1, gate], values[(ray + 1) % rays, gate]]) - values[ray, gate])
        steps = steps[~np.isnan(steps)]
        if steps.size:
            expected[ray, gate] = np.sqrt(np.mean((np.minimum(steps, period - steps) if period else steps) ** 2))
    assert texture(values, period) == pytest.approx(expected, rel=1e-5, nan_ok=True)
