"""Against simulated truth. The full figures come from the accuracy benchmark."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import scenes
from benchmarks.accuracy_figures import true_top_m
from meltwatch.config import RadarSettings
from meltwatch.pipeline import process
from meltwatch.radar import Moment
from meltwatch.simulation.scanner import simulate
from meltwatch.simulation.scene import Scene
from tests.science.volumes import TIME, answer, scan

RAIN = Scene(flh_m=2230, bbt_m=640, coverage=1)


def small(case):
    return answer(case.scene, case.elevations_deg)


def test_varied_layers_are_found_with_honest_sigmas():
    cases = [case for case in map(scenes.layer_case, range(500, 530)) if case.clear_view]
    found = [(case.scene, message) for case in cases if (message := small(case)).status == "detected"]
    errors_m, sigmas_m = np.array([(m.flh_m - scene.flh_m, m.flh_sigma_m) for scene, m in found]).T
    assert len(found) >= len(cases) - 1 > 20
    assert np.sqrt(np.mean(errors_m**2)) < 75
    assert 0.6 < np.sqrt(np.mean((errors_m / sigmas_m) ** 2)) < 1.5
    assert np.sqrt(np.mean([(m.bbt_m - scene.bbt_m) ** 2 for scene, m in found if m.bbt_m])) < 130


@pytest.mark.parametrize("case", [scenes.empty_case(seed) for seed in range(540, 558)], ids=lambda case: case.kind)
def test_no_false_alarm(case):
    message = small(case)
    assert message.status == "insufficient_data" or case.kind in ("snow", "warm rain")
    assert (message.flh_m, message.bbt_m, message.flh_sigma_m, message.sectors) == (None, None, None, ())
    assert message.reason


def test_robust_refines_below_the_grid_step_and_paper_stays_on_its_grid():
    robust, paper = answer(RAIN), answer(RAIN, retrieval={"method": "paper"})
    assert robust.flh_m == pytest.approx(2230, abs=25)
    assert robust.bbt_m == pytest.approx(640, abs=50)
    assert (paper.flh_m % 200, paper.bbt_m % 200, paper.fit.method) == (0, 0, "paper")
    assert (paper.flh_m, paper.bbt_m) == pytest.approx((2230, 640), abs=200)


def test_paper_answers_even_in_snow_where_robust_says_there_is_no_layer():
    snow = Scene(flh_m=-300, coverage=1)
    assert answer(snow, retrieval={"method": "paper"}).status == "detected"
    assert (answer(snow).status, answer(snow).reason) == ("no_melting_layer", "no_dip")


def test_dry_weather_is_not_enough_data():
    message = answer(Scene(coverage=0, clutter=0))
    assert (message.status, message.reason) == ("insufficient_data", "no_precipitation")


def test_rhohv_that_is_low_everywhere_is_declined():
    assert answer(replace(RAIN, flh_m=-300, snow_rhohv=0.92)).reason == "low_background"
    assert answer(replace(RAIN, rain_rhohv=0.92, snow_rhohv=0.92)).status == "insufficient_data"


@pytest.mark.parametrize("flh_m", [550, 750])
def test_top_of_a_layer_that_reaches_the_ground(flh_m):
    message = answer(replace(RAIN, flh_m=flh_m))
    assert message.flh_m == pytest.approx(flh_m, abs=70)
    assert (message.bbt_m, message.bbt_sigma_m) == (None, None)
    assert "bottom_not_seen" in message.fit.flags


@pytest.mark.parametrize("flh_m", [0, 194])
def test_layer_under_the_antenna_is_not_detected(flh_m):
    assert answer(replace(RAIN, flh_m=flh_m)).status == "no_melting_layer"


def test_fit_at_the_edge_of_the_grid_is_flagged():
    assert "grid_edge" not in answer(RAIN).fit.flags
    assert "grid_edge" in answer(RAIN, retrieval={"max_flh_m": 2200}).fit.flags
    assert "grid_edge" in answer(replace(RAIN, flh_m=4150), retrieval={"method": "paper"}).fit.flags


def test_sigma_grows_with_low_tilts_only_and_with_few_azimuths():
    sigma_m = answer(RAIN).flh_sigma_m
    assert answer(RAIN, (2.5, 1.5, 0.8)).flh_sigma_m > 1.5 * sigma_m
    assert answer(replace(RAIN, coverage=0.08)).flh_sigma_m > 1.1 * sigma_m


def test_vertical_sweep_alone_is_enough():
    message = answer(replace(RAIN, bbt_m=800), (90.0,))
    assert message.flh_m == pytest.approx(2230, abs=120)
    assert "single_tilt" in message.fit.flags
    assert message.sectors == ()


@pytest.mark.parametrize("radius_m", [5e3, 30e3, 100e3])
def test_slope_is_recovered_by_sector(radius_m):
    case = scenes.Case("front", replace(RAIN, slope_m=600, slope_radius_m=radius_m), TIME, (9.0, 4.5, 2.5, 1.5))
    message = small(case)
    assert [sector.azimuth_from_deg for sector in message.sectors] == list(range(0, 360, 45))
    for sector in message.sectors:
        assert sector.flh_m == pytest.approx(true_top_m(case, sector), abs=100)
    assert message.flh_m == pytest.approx(2230, abs=80)
    assert ("sloping" in message.fit.flags) == (radius_m < 100e3)


def test_dry_sectors_are_left_out_and_their_number_can_be_set():
    assert 2 <= len(answer(replace(RAIN, coverage=0.3)).sectors) <= 4
    assert len(answer(RAIN, retrieval={"sectors": 3}).sectors) == 3
    assert answer(RAIN, retrieval={"sectors": 0}).sectors == ()


def test_header_height_plays_no_part_and_a_configured_altitude_does():
    misled = replace(scan(RAIN), header_freezing_level_m=700)
    assert process(misled, RadarSettings()).message == answer(RAIN)
    assert answer(RAIN, altitude_m=694).flh_m == pytest.approx(answer(RAIN).flh_m + 500, abs=15)


@settings(max_examples=60)
@given(
    st.sampled_from([-0.5, 0.0, 4.5, 45.0, 90.0]),
    st.sampled_from([1, 2, 3, 40]),
    st.sampled_from([1, 3, 4, 5, 8, 150]),
    st.sets(st.sampled_from(["DBZH", "ZDR", "PHIDP", "SIGMA"])),
    st.sampled_from([None, np.nan, 0.0, 1.0]),
    st.sampled_from(["robust", "paper"]),
)
@pytest.mark.filterwarnings("error")
def test_degenerate_sweeps_give_a_message(elevation_deg, rays, gates, others, constant, method):
    volume = simulate(RAIN, TIME, (elevation_deg,), rays, gates)
    moments = {quantity: volume.sweeps[0].moments[quantity] for quantity in {"RHOHV", *others}}
    if constant is not None:
        moments["RHOHV"] = Moment(np.full((rays, gates), constant))
    volume = replace(volume, sweeps=(replace(volume.sweeps[0], moments=moments),))
    message = process(volume, RadarSettings(retrieval={"method": method}), with_profile=True).message
    assert (message.status == "detected") == (message.flh_m is not None) == (message.reason is None)
