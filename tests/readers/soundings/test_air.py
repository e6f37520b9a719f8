import math

import pytest

from meltwatch.readers.soundings import air
from tests.readers.soundings import made_up


def solved_wet_bulb_c(temperature_c, vapour_hpa, pressure_hpa):
    low, high = -50.0, temperature_c
    while high - low > 1e-4:
        middle = (low + high) / 2
        evaporated_hpa = 1005 / (0.622 * 2.501e6) * pressure_hpa * (temperature_c - middle)
        low, high = (middle, high) if made_up.saturation_hpa(middle) - evaporated_hpa < vapour_hpa else (low, middle)
    return low


@pytest.mark.parametrize(("temperature_c", "dew_point_c", "pressure_hpa"), [(0, 0, 900), (4, -6, 1000), (9, -25, 700)])
def test_the_wet_bulb_near_zero_is_the_psychrometer_s(temperature_c, dew_point_c, pressure_hpa):
    solved_c = solved_wet_bulb_c(temperature_c, made_up.saturation_hpa(dew_point_c), pressure_hpa)
    vapour_hpa = air.vapour_hpa(temperature_c, dew_point_c)
    assert air.wet_bulb_c(temperature_c, vapour_hpa, pressure_hpa) == pytest.approx(solved_c, abs=0.08)


def test_the_made_up_atmosphere_s_wet_bulb():
    celsius, pressure_hpa = (
        made_up.temperature_c(made_up.WET_BULB_ZERO_M),
        made_up.pressure_hpa(made_up.WET_BULB_ZERO_M),
    )
    assert solved_wet_bulb_c(celsius, made_up.saturation_hpa(celsius - 5), pressure_hpa) == pytest.approx(0, abs=0.02)


def test_an_impossible_humidity_gives_way_to_the_next():
    assert air.vapour_hpa(0, dew_point_c=20, humidity_percent=50) == pytest.approx(3.056)
    assert math.isnan(air.vapour_hpa(0, dew_point_c=-9999, humidity_percent=999, mixing_ratio=0, pressure_hpa=700))


def test_the_standard_atmosphere():
    assert (air.standard_height_m(500), air.standard_pressure_hpa(3012)) == pytest.approx((5574, 700), abs=0.6)
