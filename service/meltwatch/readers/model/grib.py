"""The 0 °C height in GRIB 1 and 2, through ecCodes (the `grib` extra)."""

import math
import os
import tempfile
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any, TextIO

from meltwatch.radar import Site
from meltwatch.readers import limits
from meltwatch.readers.libraries import quietly
from meltwatch.readers.limits import RefusedError
from meltwatch.readers.model.points import Sample, height_from, nearest

_ZERO_ISOTHERM, _ISOTHERM, _METEO_FRANCE_ISOTHERM = 4, 20, 115  # level types
_ZERO_CELSIUS_K = 273.15
_GRAVITY_M_S2 = 9.80665


def samples(data: bytes, sites: Sequence[Site]) -> list[Sample]:
    """Other fields in the file are passed over."""
    found, fields = [], 0
    neighbours: dict[str, list[Any]] = {}
    with quietly():
        for message in _messages(data):
            if (to_metres := _height_factor(message)) is None:
                continue
            fields += 1
            if message["numberOfDataPoints"] > limits.MAX_GRID_POINTS:
                raise RefusedError(f"a GRIB field has more points than the limit of {limits.MAX_GRID_POINTS}")
            if (grid := message["md5GridSection"]) not in neighbours:
                latitude_deg, longitude_deg = message.get_array("latitudes"), message.get_array("longitudes")
                neighbours[grid] = [nearest(site, latitude_deg, longitude_deg) for site in sites]
            message.set("missingValue", -1e9)
            values = message.get_array("values")
            run, time = _time(message, "dataDate", "dataTime"), _time(message, "validityDate", "validityTime")
            found += [
                Sample(site.id, run, time, height_from(values[index] * to_metres, weight))
                for site, (index, weight) in zip(sites, neighbours[grid], strict=True)
                if index.size
            ]
    if not fields:
        raise RefusedError("GRIB, but with no height of the 0 °C level in it")
    return found


@cache
def _nowhere() -> TextIO:
    """Cached, because ecCodes goes on writing to it for as long as the process lives."""
    return Path(os.devnull).open("w")


def _eccodes() -> Any:
    try:
        import eccodes
    except (ImportError, RuntimeError):
        raise RefusedError("GRIB needs ecCodes: install meltwatch with its extra, meltwatch[grib]") from None
    eccodes.codes_context_set_logging(_nowhere())  # its complaints come back as exceptions too
    return eccodes


def _messages(data: bytes) -> Iterator[Any]:
    eccodes = _eccodes()
    with tempfile.TemporaryFile() as file:  # ecCodes finds the messages only in a real file
        file.write(data)
        file.seek(0)
        while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
            yield eccodes.Message(handle)


def _height_factor(message: Any) -> float | None:
    """What turns a field into metres, if it is the 0 °C height. By number, as ecCodes misnames Météo-France's."""
    if message["edition"] == 1:
        level_type, level_k = message.get("indicatorOfTypeOfLevel", ktype=int), message["level"] / 100
        if level_type == _METEO_FRANCE_ISOTHERM and message.get("centre", ktype=int) == 85:
            level_type = _ISOTHERM
        factor = {6: 1 / _GRAVITY_M_S2, 7: 1.0, 8: 1.0}.get(message["indicatorOfParameter"])
    else:
        level_type = message.get("typeOfFirstFixedSurface", ktype=int)
        scale = message["scaleFactorOfFirstFixedSurface"] if level_type == _ISOTHERM else 0
        level_k = message["scaledValueOfFirstFixedSurface"] / 10.0**scale if level_type == _ISOTHERM else math.nan
        is_mass = (message["discipline"], message["parameterCategory"]) == (0, 3)
        factor = {4: 1 / _GRAVITY_M_S2, 5: 1.0, 6: 1.0}.get(message["parameterNumber"]) if is_mass else None
    at_zero = level_type == _ZERO_ISOTHERM or (level_type == _ISOTHERM and abs(level_k - _ZERO_CELSIUS_K) < 0.2)
    return factor if at_zero else None


def _time(message: Any, date_key: str, time_key: str) -> datetime:
    return datetime.strptime(f"{message[date_key]:08d}{message[time_key]:04d}", "%Y%m%d%H%M").replace(tzinfo=UTC)
