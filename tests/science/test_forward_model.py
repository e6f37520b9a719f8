from itertools import pairwise

import numpy as np
import pytest

from meltwatch.science.beam import LEVELS_M, Beam, measured
from meltwatch.science.fitting.averaging import Geometry
from meltwatch.science.fitting.search import CACHED_TILTS, templates
from meltwatch.science.layer import Layer, profiles, through_beam
from meltwatch.science.settings import RetrievalSettings

EARTH_M = 4 / 3 * 6_371_000


def brute_force(beam, edges_m, layer):
    """The paper's integral over the antenna pattern and along the gate, on exact geometry."""
    off_axis_deg = np.linspace(-2, 2, 401) * beam.beamwidth_deg
    two_way = 2 ** (-8 * (off_axis_deg / beam.beamwidth_deg) ** 2)
    angle = np.radians(beam.elevation_deg + off_axis_deg)
    rhohv = []
    for near_m, far_m in pairwise(edges_m):
        slant_m = (near_m + (far_m - near_m) * (np.arange(40) + 0.5) / 40)[:, None]
        height_m = np.hypot(slant_m * np.cos(angle), EARTH_M + slant_m * np.sin(angle)) - EARTH_M + beam.altitude_m
        rho, zh_db, zdr_db = (p.reshape(height_m.shape) for p in profiles(np.array([layer]), height_m.ravel()))
        zh, zv = 10 ** (zh_db / 10), 10 ** ((zh_db - zdr_db) / 10)
        rhohv.append((two_way * rho * np.sqrt(zh * zv)).sum() / np.sqrt((two_way * zh).sum() * (two_way * zv).sum()))
    return np.array(rhohv)


@pytest.mark.parametrize(("elevation_deg", "reach_m"), [(0.4, 150e3), (1.5, 100e3), (9.0, 25e3), (90.0, 4e3)])
@pytest.mark.parametrize("bright_band", [{}, {"zh_peak_db": 9, "zdr_peak_db": 1.5, "snow_lapse_db_per_km": 5}])
def test_convolution_matches_brute_force_integration(elevation_deg, reach_m, bright_band):
    beam, layer = Beam(elevation_deg, 1.1, 194), Layer(2200, 600, **bright_band)
    edges_m = np.linspace(240, reach_m, 61)
    expected = brute_force(beam, edges_m, layer)
    assert np.ptp(expected) > 0.01
    assert through_beam(beam.weights(edges_m), np.array([layer]))[0, 0] == pytest.approx(expected, abs=5e-4)


def test_constant_reflectivity_is_a_special_case_of_the_full_formula():
    weights = Beam(1.5, 1.1, 194).weights(np.arange(0, 100e3, 2e3))
    rhohv = profiles(np.array([Layer(2200, 600)])).rhohv
    flat = np.ones_like(rhohv)
    assert measured(weights, rhohv, 300 * flat, 200 * flat)[0] == pytest.approx(rhohv @ weights.T)
    assert measured(weights, rhohv)[0] == pytest.approx(rhohv @ weights.T)


def test_the_triangle_is_the_papers():
    rhohv = profiles(np.array([Layer(2000, 800)]), np.array([1000, 1200, 1400, 1600, 1800, 2000, 2500.0])).rhohv
    assert rhohv[0] == pytest.approx([0.99, 0.99, 0.96, 0.93, 0.96, 0.99, 0.99])


def test_heights_are_on_a_four_thirds_earth():
    # r sin(elevation) + (r cos(elevation))^2 / 2R, and the antenna
    assert Beam(1.5, 1.1, 194).height_m(np.array([100e3])) == pytest.approx(2617.7 + 588.2 + 194, abs=1)


def test_pattern_is_two_way():
    beam = Beam(2.5, 1.1, 0)
    (weights,) = beam.weights(np.array([59_990.0, 60_010.0]))
    off_axis_m = LEVELS_M - beam.height_m(np.array(60e3))
    at_half_width = np.interp(60e3 * np.radians(1.1 / 2), off_axis_m, weights) / weights.max()
    assert at_half_width == pytest.approx(0.25, abs=0.01)
    assert weights.sum() == pytest.approx(1)


def test_templates_are_cached_with_a_bound():
    def of_tilt(elevation_deg):
        return templates(Geometry(Beam(elevation_deg, 1.0, 0), (0.0, 1e4, 2e4)), RetrievalSettings())

    first = of_tilt(1.0)
    assert of_tilt(1.0) is first
    for step in range(CACHED_TILTS):
        of_tilt(2 + step / 10)
    assert of_tilt(1.0) is not first
    assert templates.cache_info().currsize == CACHED_TILTS
