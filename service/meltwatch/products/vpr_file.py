"""A message as the CfRadial melting-layer file that pyrad's VPR step reads."""

from typing import Any

import numpy as np

from meltwatch.message import Message
from meltwatch.radar import Floats

# pyrad needs a bottom. This is the middle of the thicknesses that it searches when it has no file.
ASSUMED_THICKNESS_M = 500

_AZIMUTH_DEG = np.arange(360) + 0.5
_TEXT_CHARS = 32


def vpr_file_name(message: Message) -> str:
    """Relative to pyrad's `loadbasepath`, with the radar as its `loadname`. A revision replaces the file."""
    time = message.time
    return f"{message.radar.id}/{time:%Y-%m-%d}/melting_layer/SAVE_ML/{time:%Y%m%d%H%M%S}_saveml_meltwatch_ml_h.nc"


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
