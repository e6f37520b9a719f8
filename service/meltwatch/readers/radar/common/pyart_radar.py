"""A Py-ART `Radar`, or anything else laid out as CfRadial 1: all rays end to end, on one range axis."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from meltwatch.radar import Floats, Moment, Rays, Sweep, Volume
from meltwatch.readers import limits
from meltwatch.readers.limits import RefusedError
from meltwatch.readers.radar.common import ppi_selection
from meltwatch.readers.radar.common.ppi_selection import as_floats
from meltwatch.readers.radar.common.sweeps import make_moment, make_sweep, make_volume
from meltwatch.readers.scalars import number, text
from meltwatch.readers.sites import make_site


def from_radar(radar: Any, file_name: str = "") -> Volume:
    position = (number(axis["data"]) for axis in (radar.latitude, radar.longitude, radar.altitude))
    site = make_site(ppi_selection.radar_name(radar.metadata), *position)
    spans = _spans(radar)
    limits.check_sweep_count(len(spans))
    return make_volume(site, ppi_selection.usable([_sweep(radar, *span) for span in enumerate(spans)]), file_name)


def _spans(radar: Any) -> list[slice]:
    first, last = (np.ravel(index["data"]) for index in (radar.sweep_start_ray_index, radar.sweep_end_ray_index))
    if first.size > 1 and np.array_equal(first, last):  # vertical pointing, with each ray as a sweep
        return [slice(None)]
    return [slice(int(start), int(end) + 1) for start, end in zip(first, last, strict=True) if end >= start]


def _sweep(radar: Any, index: int, span: slice) -> Sweep | None:
    elevation_deg = ppi_selection.ppi_elevation_deg(
        text(radar.sweep_mode["data"][index]),
        as_floats(radar.fixed_angle["data"]).ravel()[index].item(),
        as_floats(radar.elevation["data"][span]),
    )
    if elevation_deg is None:
        return None
    azimuth_deg = as_floats(radar.azimuth["data"][span])
    aimed = np.isfinite(azimuth_deg)
    rays = span if aimed.all() else np.flatnonzero(aimed) + (span.start or 0)
    parameters = radar.instrument_parameters or {}
    return make_sweep(
        elevation_deg,
        azimuth_deg[aimed],
        as_floats(radar.range["data"]),
        _start_time(as_floats(radar.time["data"][span]), radar.time["units"]),
        [name for name, field in radar.fields.items() if not ppi_selection.is_linear_power(name, field.get("units"))],
        lambda name: _moment(radar.fields[name], rays),
        beamwidths_deg=[
            number(parameters[name]["data"]) for name in ppi_selection.BEAMWIDTH_NAMES if name in parameters
        ],
    )


def _moment(field: dict[str, Any], rays: Rays) -> Moment:
    """Py-ART has already applied any scale. Nothing is copied."""
    return make_moment(np.asanyarray(field["data"])[rays], missing=[number(field.get("_FillValue"))])


def _start_time(offsets: Floats, units: Any) -> datetime:
    try:
        origin, unit = _time_axis(text(units))
        return origin + unit * float(offsets[np.isfinite(offsets)].min())
    except (ValueError, OverflowError):
        raise RefusedError(f"the ray times are missing or impossible (units {text(units)!r})") from None


@lru_cache(maxsize=4)
def _time_axis(units: str) -> tuple[datetime, timedelta]:
    import cftime

    origin, one = cftime.num2pydate([0, 1], units)
    return datetime.combine(origin.date(), origin.time(), UTC), one - origin
