"""A message as the CfRadial melting-layer file that pyrad's VPR step reads."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from meltwatch.message import Message
from meltwatch.radar import Floats

# pyrad needs a bottom. This is the middle of the thicknesses that it searches when it has no file.
ASSUMED_THICKNESS_M = 500

_AZIMUTH_DEG = np.arange(360) + 0.5
_TEXT_CHARS = 32

# How radar files spell their time, once all but the digits is taken out, and in how many digits.
_TIME_FORMATS = {"%Y%m%d%H%M%S": 14, "%Y%m%d%H%M": 12, "%y%m%d%H%M%S": 12, "%y%m%d%H%M": 10, "%y%j%H%M": 9}
_LONGEST_CYCLE = timedelta(minutes=15)


def vpr_file_name(message: Message) -> str:
    """For the message's own time, in pyrad's tree of days. A revision replaces the file."""
    return _in_day_folder(message.radar.id, message.time)


def vpr_file_names(message: Message) -> list[str]:
    """Every name under which pyrad may look for the file. It goes by the time in the radar file's name, exactly."""
    radar, times = message.radar.id, dict.fromkeys([message.time, *sorted(_times_in_names(message))])
    return [*(_in_day_folder(radar, time) for time in times), *(f"{radar}/all/{_base_name(time)}" for time in times)]


def _in_day_folder(radar: str, time: datetime) -> str:
    return f"{radar}/{time:%Y-%m-%d}/melting_layer/SAVE_ML/{_base_name(time)}"


def _base_name(time: datetime) -> str:
    return f"{time:%Y%m%d%H%M%S}_saveml_meltwatch_ml_h.nc"


def _times_in_names(message: Message) -> Iterator[datetime]:
    years = {f"{message.time + off:%Y}" for off in (-_LONGEST_CYCLE, _LONGEST_CYCLE)}
    for digits in {re.sub("[^0-9]", "", name) for name in message.inputs}:
        for form, length in _TIME_FORMATS.items():
            starts = tuple(year if "%Y" in form else year[2:] for year in years)
            for text in (digits[i : i + length] for i in range(len(digits) - length + 1)):
                time = _parsed(text, form) if text.startswith(starts) else None
                if time and abs(time - message.time) <= _LONGEST_CYCLE:
                    yield time


def _parsed(text: str, form: str) -> datetime | None:
    try:
        time = datetime.strptime(text, form).replace(tzinfo=UTC)
    except ValueError:
        return None
    return time if time.strftime(form) == text else None  # strptime also takes fields of one digit


def vpr_file_bytes(message: Message) -> bytes | None:
    """The file for the best estimate, else for the detection; None if the message has no height."""
    estimate = message.best_estimate
    top_m, thickness_m = (estimate.flh_m, estimate.bbt_m) if estimate else (message.flh_m, message.bbt_m)
    if top_m is None:
        return None
    import netCDF4

    source = estimate.source if estimate else "radar"
    tops_m = top_m + (_slope_m(message) if source == "radar" else np.zeros(_AZIMUTH_DEG.size))
    file = netCDF4.Dataset("in-memory", "w", format="NETCDF3_CLASSIC", memory=1)
    try:
        file.setncatts(
            {
                "Conventions": "CF/Radial",
                "version": "1.3",
                "title": "Melting layer",
                "instrument_name": message.radar.id,
                "meltwatch_schema": "meltwatch.vpr-file/1",
                "height_source": source,
                "thickness_source": "radar" if thickness_m else "assumed",
            }
        )
        _fill(file, message, np.column_stack([tops_m - (thickness_m or ASSUMED_THICKNESS_M), tops_m]))
    finally:
        image = file.close()
    return bytes(image)


def _slope_m(message: Message) -> Floats:
    """Each ray's departure from the mean of the sectors. pyrad averages the rays, and so gets the estimate itself."""
    tops_m = np.full(_AZIMUTH_DEG.size, np.nan)
    for sector in message.sectors:
        width_deg = (sector.azimuth_to_deg - sector.azimuth_from_deg) % 360 or 360
        tops_m[(_AZIMUTH_DEG - sector.azimuth_from_deg) % 360 < width_deg] = sector.flh_m
    seen = ~np.isnan(tops_m)
    return np.where(seen, tops_m - (tops_m[seen].mean() if seen.any() else 0), 0.0)


def _fill(file: Any, message: Message, heights_m: Floats) -> None:
    rays, radar, time = _AZIMUTH_DEG.size, message.radar, f"{message.time:%Y-%m-%dT%H:%M:%SZ}"
    for dimension, size in {"time": rays, "range": 2, "sweep": 1, "string_length": _TEXT_CHARS}.items():
        file.createDimension(dimension, size)
    variables = {
        "time": ("f8", "time", 0, f"seconds since {time}"),
        "range": ("f4", "range", [0, 1], "meters"),  # not distances: 0 is the bottom and 1 the top
        "azimuth": ("f4", "time", _AZIMUTH_DEG, "degrees"),
        "elevation": ("f4", "time", 0, "degrees"),
        "latitude": ("f8", "", radar.latitude_deg, "degrees_north"),
        "longitude": ("f8", "", radar.longitude_deg, "degrees_east"),
        "altitude": ("f8", "", radar.altitude_m, "meters"),
        "sweep_number": ("i4", "sweep", 0, "count"),
        "fixed_angle": ("f4", "sweep", 0, "degrees"),
        "sweep_start_ray_index": ("i4", "sweep", 0, "count"),
        "sweep_end_ray_index": ("i4", "sweep", rays - 1, "count"),
        "sweep_mode": ("S1", "sweep string_length", _characters("azimuth_surveillance"), "unitless"),
        "time_coverage_start": ("S1", "string_length", _characters(time), "unitless"),
        "time_coverage_end": ("S1", "string_length", _characters(time), "unitless"),
        "melting_layer_height": ("f4", "time range", heights_m, "m"),
    }
    for name, (dtype, dimensions, values, units) in variables.items():
        variable = file.createVariable(name, dtype, dimensions.split())
        variable.units = units
        variable[...] = values
    file["melting_layer_height"].long_name = "Bottom and top of the melting layer above sea level"


def _characters(text: str) -> Any:
    return np.frombuffer(text.encode().ljust(_TEXT_CHARS, b"\0"), "S1")
