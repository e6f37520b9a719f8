"""What a GRIB field is. By its numbers, since ecCodes misnames Météo-France's and lacks some centres' tables."""

from typing import Any, Literal, NamedTuple

Kind = Literal["above sea", "above ground", "ground", "latitude", "longitude"]

_GROUND, _ZERO_ISOTHERM, _ISOTHERM, _SEA_LEVEL, _NO_SURFACE = 1, 4, 20, 101, 255  # surface types
_METEO_FRANCE_ISOTHERM_1, _METEO_FRANCE_ISOTHERM_2 = 115, 197  # by edition
_METEO_FRANCE = 85
_ZERO_CELSIUS_K = 273.15
_METRES_PER_GEOPOTENTIAL = 1 / 9.80665


class Field(NamedTuple):
    kind: Kind  # the first two are heights of the 0 °C level
    factor: float = 1.0  # to metres or degrees


_HEIGHTS_1 = {6: _METRES_PER_GEOPOTENTIAL, 7: 1.0, 8: 1.0}
_ECMWF_1 = {(228, 24): Field("above ground"), (128, 129): Field("ground", _METRES_PER_GEOPOTENTIAL)}  # deg0l, z
_HEIGHTS_2 = {(0, 3, 4): _METRES_PER_GEOPOTENTIAL, (0, 3, 5): 1.0, (0, 3, 6): 1.0, (0, 3, 33): 1.0}
_HEIGHT_ABOVE_GROUND_2 = (0, 3, 34)
_LOCAL_2 = {(0, 191, 1): Field("latitude"), (0, 191, 2): Field("longitude"), (192, 228, 24): Field("above ground")}


def identify(message: Any) -> Field | None:
    """None for a field that is of no use here."""
    return _edition_1(message) if message["edition"] == 1 else _edition_2(message)


def _edition_1(message: Any) -> Field | None:
    surface, table, parameter = _codes(message, "indicatorOfTypeOfLevel", "table2Version", "indicatorOfParameter")
    if _codes(message, "centre") == (_METEO_FRANCE,):
        if surface == _ISOTHERM and table == 128:  # there, a surface of wet-bulb potential temperature
            return None
        surface = _ISOTHERM if surface == _METEO_FRANCE_ISOTHERM_1 else surface
    if surface == _GROUND and table >= 128:  # a local table
        return _ECMWF_1.get((table, parameter))
    if (factor := _HEIGHTS_1.get(parameter)) is None:
        return None
    if surface == _ZERO_ISOTHERM or (surface == _ISOTHERM and _is_zero_celsius(message["level"] / 100)):
        return Field("above sea", factor)
    return Field("ground", factor) if surface == _GROUND else None


def _edition_2(message: Any) -> Field | None:
    parameter = _codes(message, "discipline", "parameterCategory", "parameterNumber")
    if parameter in _LOCAL_2:
        return _LOCAL_2[parameter]
    if parameter not in (*_HEIGHTS_2, _HEIGHT_ABOVE_GROUND_2):
        return None
    factor = _HEIGHTS_2.get(parameter, 1.0)
    surface, base = _codes(message, "typeOfFirstFixedSurface", "typeOfSecondFixedSurface")
    if base not in (_GROUND, _SEA_LEVEL, _NO_SURFACE):  # the thickness of a layer
        return None
    from_ground = base == _GROUND or parameter == _HEIGHT_ABOVE_GROUND_2
    if surface in (_ISOTHERM, _METEO_FRANCE_ISOTHERM_2):
        value, scale = _codes(message, "scaledValueOfFirstFixedSurface", "scaleFactorOfFirstFixedSurface")
        surface = _ZERO_ISOTHERM if abs(scale) < 10 and _is_zero_celsius(value / 10**scale) else surface
    if surface == _ZERO_ISOTHERM:
        return Field("above ground" if from_ground else "above sea", factor)
    return Field("ground", factor) if surface == _GROUND and not from_ground else None


def _codes(message: Any, *keys: str) -> tuple[int, ...]:
    return tuple(message.get(key, _NO_SURFACE, ktype=int) for key in keys)


def _is_zero_celsius(level_k: float) -> bool:
    return abs(level_k - _ZERO_CELSIUS_K) < 0.2
