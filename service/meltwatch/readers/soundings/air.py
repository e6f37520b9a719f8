"""Moist air and the standard atmosphere. An unknown value is NaN, in and out."""

import math

ZERO_CELSIUS_K = 273.15
GRAVITY_M_S2 = 9.80665

_GAS_CONSTANT_J_KG_K = 287.05  # of dry air
_WATER_TO_AIR = 0.622  # by molar mass
_PSYCHROMETER_PER_K = 6.46e-4  # heat capacity over latent heat and the ratio above, at 0 °C
_MAGNUS_HPA, _MAGNUS_FACTOR, _MAGNUS_C = 6.112, 17.62, 243.12
_STANDARD_HPA, _STANDARD_K, _STANDARD_K_PER_M = 1013.25, 288.15, 0.0065
_STANDARD_EXPONENT = GRAVITY_M_S2 / (_GAS_CONSTANT_J_KG_K * _STANDARD_K_PER_M)


def saturation_hpa(temperature_c: float) -> float:
    """Over water, to which sondes refer humidity even in frost."""
    if not -150 < temperature_c < 100:
        return math.nan
    return _MAGNUS_HPA * math.exp(_MAGNUS_FACTOR * temperature_c / (_MAGNUS_C + temperature_c))


def vapour_hpa(
    temperature_c: float,
    dew_point_c: float = math.nan,
    humidity_percent: float = math.nan,
    mixing_ratio: float = math.nan,
    pressure_hpa: float = math.nan,
) -> float:
    """The vapour pressure, from the first measure of humidity that is given and possible."""
    most_hpa = saturation_hpa(temperature_c)
    readings_hpa = (
        saturation_hpa(dew_point_c),
        most_hpa * humidity_percent / 100,
        pressure_hpa * mixing_ratio / (_WATER_TO_AIR + abs(mixing_ratio)),
    )
    return next((min(one, most_hpa) for one in readings_hpa if 0 < one <= 1.2 * most_hpa), math.nan)


def wet_bulb_c(temperature_c: float, vapour_hpa: float, pressure_hpa: float) -> float:
    """The psychrometer equation, linear about a wet bulb of 0 °C: exact there, and of the right sign everywhere."""
    hpa_per_k = _PSYCHROMETER_PER_K * pressure_hpa
    slope_hpa_per_k = _MAGNUS_HPA * _MAGNUS_FACTOR / _MAGNUS_C
    return (hpa_per_k * temperature_c + vapour_hpa - _MAGNUS_HPA) / (hpa_per_k + slope_hpa_per_k)


def scale_height_m(temperature_c: float, vapour_hpa: float, pressure_hpa: float) -> float:
    """The rise over which pressure falls by a factor e. Air of unknown humidity counts as dry."""
    lighter = 0.0 if math.isnan(vapour_hpa) else (1 - _WATER_TO_AIR) * min(vapour_hpa / pressure_hpa, 1)
    return _GAS_CONSTANT_J_KG_K * (temperature_c + ZERO_CELSIUS_K) / (1 - lighter) / GRAVITY_M_S2


def standard_pressure_hpa(height_m: float) -> float:
    """Right up to 11 km."""
    return _STANDARD_HPA * math.pow(max(1 - _STANDARD_K_PER_M * height_m / _STANDARD_K, 0.01), _STANDARD_EXPONENT)


def standard_height_m(pressure_hpa: float) -> float:
    return _STANDARD_K / _STANDARD_K_PER_M * (1 - math.pow(pressure_hpa / _STANDARD_HPA, 1 / _STANDARD_EXPONENT))


def standard_temperature_c(height_m: float) -> float:
    return _STANDARD_K - ZERO_CELSIUS_K - _STANDARD_K_PER_M * height_m
