"""BUFR from radiosondes (TEMP) and aircraft (AMDAR), by its elements, whichever template holds them."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, Literal

from meltwatch.readers import eccodes_files
from meltwatch.readers.libraries import quietly
from meltwatch.readers.limits import RefusedError
from meltwatch.readers.soundings import air, bufr_elements
from meltwatch.readers.soundings.bufr_elements import Element
from meltwatch.readers.soundings.levels import (
    HEIGHTS_M,
    PRESSURES_HPA,
    TEMPERATURES_C,
    Contents,
    Level,
    Reports,
    plausible,
    position,
)

_Values = dict[str, Any]  # of the elements in force at one level

_KINDS: dict[int, Literal["sonde", "aircraft"]] = {2: "sonde", 4: "aircraft"}  # by data category
_LAUNCH_TIME = 18  # a time's significance
_SURFACE_BITS = {"extendedVerticalSoundingSignificance": 1 << 17, "verticalSoundingSignificance": 1 << 6}
_DATE = ("year", "month", "day", "hour", "minute")
_GPH, _GEOPOTENTIAL = "nonCoordinateGeopotentialHeight", "nonCoordinateGeopotential"
_GNSS = "globalNavigationSatelliteSystemAltitude"
_SONDE_HEIGHTS = (_GPH, "geopotentialHeight", _GEOPOTENTIAL)
_PRESSURE_ALTITUDES = ("flightLevel", "height")
_STATION_HEIGHTS = ("heightOfBarometerAboveMeanSeaLevel", "heightOfStation", "heightOfStationGroundAboveMeanSeaLevel")
_HUMIDITIES = ("dewpointTemperature", "relativeHumidity", "mixingRatio")
_NAMES = ("aircraftRegistrationNumberOrOtherIdentification", "aircraftTailNumber", "aircraftFlightNumber")
_OF_ONE_LEVEL = (*_SONDE_HEIGHTS, *_PRESSURE_ALTITUDES, _GNSS, "pressure", "airTemperature", *_HUMIDITIES)
_NUMBERS = {
    *(*_OF_ONE_LEVEL, *_STATION_HEIGHTS, *_SURFACE_BITS, *_DATE),
    *("second", "timeSignificance", "timePeriod", "latitude", "longitude"),
}


def read(data: bytes) -> Contents:
    """Messages of other kinds are passed over."""
    reports: list[Reports] = []
    faults: list[str] = []
    given: dict[str, set[str]] = {kind: set() for kind in _KINDS.values()}
    eccodes = eccodes_files.library("BUFR")
    with quietly():
        try:
            for number, handle in enumerate(eccodes_files.handles(data, "BUFR"), 1):
                try:
                    if kind := _KINDS.get(eccodes.codes_get(handle, "dataCategory")):
                        for subset in bufr_elements.subsets(handle, _NUMBERS, _NAMES):
                            reports += _reports(list(_levels(subset)), kind, given[kind])
                except RefusedError as error:
                    faults.append(f"message {number}: {error}")
                except eccodes.CodesInternalError as error:
                    faults.append(f"message {number}: damaged, or it needs a table that ecCodes lacks ({error})")
                finally:
                    eccodes.codes_release(handle)
        except RefusedError as error:
            faults.append(str(error))
    if not reports and not faults:
        raise RefusedError("BUFR, but with no temperatures from a radiosonde (TEMP) or an aircraft (AMDAR)")
    layouts = [name for name, kind in (("TEMP", "sonde"), ("AMDAR", "aircraft")) if given[kind]]
    return Contents(f"BUFR {' and '.join(layouts)}", _used(given["sonde"], given["aircraft"]), reports, faults=faults)


def _levels(subset: list[Element]) -> Iterator[_Values]:
    """A level's coordinates come before its temperature, and its humidity after. Time and place hold until changed."""
    now: _Values = {}
    for name, value in subset:
        if "airTemperature" in now and name not in _HUMIDITIES:
            yield now
            now = {key: kept for key, kept in now.items() if key not in _OF_ONE_LEVEL}
        if name == "timeSignificance" and now.get(name) == _LAUNCH_TIME:
            continue
        now[name] = value
    if "airTemperature" in now:
        yield now


def _reports(found: list[_Values], kind: Literal["sonde", "aircraft"], given: set[str]) -> list[Reports]:
    found = [{name: value for name, value in values.items() if value is not None} for values in found]
    located = (*_SONDE_HEIGHTS, "pressure") if kind == "sonde" else (_GNSS, *_PRESSURE_ALTITUDES, "pressure")
    found = [values for values in found if "airTemperature" in values and values.keys() & located]
    given.update(*found)
    if not found:
        return []
    if kind == "aircraft":
        name = next((found[0][key] for key in _NAMES if key in found[0]), None)
        return [Reports([_aircraft_level(values) for values in found], kind, key=name)]
    timed = all("timePeriod" in values for values in found)
    levels = [_sonde_level(values, timed) for values in found]
    at_launch = found[0].get("timeSignificance") == _LAUNCH_TIME and not timed
    # One ascent may come in several messages, such as its standard and its significant levels.
    return [Reports(levels, kind, at_launch, key=f"{levels[0].position_deg} {_time_s(found[0])} {timed}")]


def _sonde_level(values: _Values, timed: bool) -> Level:
    height_m = _first(values, _GPH, "geopotentialHeight")
    if math.isnan(height_m):
        height_m = _first(values, _GEOPOTENTIAL) / air.GRAVITY_M_S2
    if math.isnan(height_m) and any(int(values.get(name, 0)) & bit for name, bit in _SURFACE_BITS.items()):
        height_m = _first(values, *_STATION_HEIGHTS)
    time_s = _time_s(values) + (values["timePeriod"] if timed else 0)
    return _level(values, time_s, height_m, _first(values, "pressure") / 100)


def _aircraft_level(values: _Values) -> Level:
    """A flight level is a pressure in disguise."""
    pressure_hpa = _first(values, "pressure") / 100
    if math.isnan(pressure_hpa):
        pressure_hpa = air.standard_pressure_hpa(_first(values, *_PRESSURE_ALTITUDES))
    return _level(values, _time_s(values), _first(values, _GNSS), pressure_hpa)


def _level(values: _Values, time_s: float, height_m: float, pressure_hpa: float) -> Level:
    temperature_c = plausible(values["airTemperature"] - air.ZERO_CELSIUS_K, TEMPERATURES_C)
    pressure_hpa = plausible(pressure_hpa, PRESSURES_HPA)
    dew_point_k, humidity_percent, mixing_ratio = (_first(values, name) for name in _HUMIDITIES)
    dew_point_c = dew_point_k - air.ZERO_CELSIUS_K
    vapour_hpa = air.vapour_hpa(temperature_c, dew_point_c, humidity_percent, mixing_ratio, pressure_hpa)
    place = position(round(_first(values, "latitude"), 5), round(_first(values, "longitude"), 5))
    return Level(time_s, plausible(height_m, HEIGHTS_M), temperature_c, place, pressure_hpa, vapour_hpa)


def _time_s(values: _Values) -> float:
    try:
        year, month, day, hour = (int(values[name]) for name in _DATE[:4])
        year += 0 if year > 1900 else 2000 if year < 70 else 1900
        time = datetime(year, month, day, hour, int(values.get("minute", 0)), tzinfo=UTC)
    except (KeyError, ValueError):
        raise RefusedError("its time is missing or impossible") from None
    return time.timestamp() + float(values.get("second", 0))


def _first(values: _Values, *names: str) -> float:
    return next((float(values[name]) for name in names if name in values), math.nan)


def _used(by_sondes: set[str], by_aircraft: set[str]) -> dict[str, str]:
    given = by_sondes | by_aircraft
    heights = [name for name in _SONDE_HEIGHTS if name in by_sondes]
    heights += [name for name in (_GNSS, *_PRESSURE_ALTITUDES) if name in by_aircraft]
    found = {
        "time": "year to minute" + " and timePeriod" * ("timePeriod" in by_sondes),
        "height": ", else ".join(heights + ["pressure"] * ("pressure" in given)),
        "temperature": "airTemperature",
        "humidity": ", else ".join(name for name in _HUMIDITIES if name in given),
        "position": "latitude and longitude" * ("latitude" in given),
    }
    return {what: names for what, names in found.items() if names}
