"""When a sweep began, from what its rays and its headers say."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from meltwatch.readers.limits import RefusedError
from meltwatch.readers.scalars import text

_AGREE_WITHIN = timedelta(hours=1)


def is_possible(time: datetime) -> bool:
    return 1980 <= time.year < 2200


def looks_reset(time: datetime) -> bool:
    """A clock that has lost its setting counts from 1970 or 1980."""
    return time.year < 2000


def agreed(own: datetime | None, stated: datetime | None, *witnesses: datetime | None) -> datetime:
    """A sweep's `own` time, unless the header has `stated` another and no witness bears the sweep out."""
    others = [time for time in (stated, *witnesses) if time and is_possible(time)]
    if own and is_possible(own) and (stated not in others or any(_near(own, time) for time in others)):
        return own
    if stated and stated in others:
        return own if own and is_possible(own) and looks_reset(stated) and not looks_reset(own) else stated
    found = own or stated
    raise RefusedError(f"the time is impossible ({found:%Y-%m-%d %H:%M:%S})" if found else "the time is missing")


def from_iso(value: Any) -> datetime | None:
    """UTC unless it gives an offset."""
    if value is None:
        return None
    try:
        time = datetime.fromisoformat(text(value).removesuffix("UTC").strip())
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None


def after(origin: datetime, offsets: Any, unit: timedelta) -> datetime | None:
    """The earliest of some times that are counted from an origin."""
    offsets = offsets.compressed() if np.ma.isMaskedArray(offsets) else offsets
    try:
        return origin + unit * float(offsets[np.isfinite(offsets)].min())
    except (ValueError, OverflowError):
        return None


def cf_start(times: Any, units: Any, header: Callable[[str], Any]) -> datetime:
    """Of CfRadial's rays, decoded or not. `header` gives a variable or an attribute of the file by its name."""
    stated, ended = from_iso(header("time_coverage_start")), from_iso(header("time_coverage_end"))
    times = np.asanyarray(times)
    if times.dtype.kind == "M":
        times = times[~np.isnat(times)].astype("datetime64[s]").astype(np.int64)
        units = "seconds since 1970-01-01"
    unit, _, since = text(units).partition(" since ")
    if unit == "nanoseconds":  # xarray's finest, which cftime lacks
        unit, times = "microseconds", times / 1000
    if not re.match(r"\s*\d", since):  # "seconds since time_reference", or no origin at all
        reference = from_iso(header(since.strip() or "time_reference")) or from_iso(header("time_reference")) or stated
        since = f"{reference:%Y-%m-%d %H:%M:%S}" if reference else ""
    axis = _time_axis(f"{unit or 'seconds'} since {since}")
    if axis is None and stated is None:
        raise RefusedError(f"the ray times have no known origin (units {text(units)!r})")
    own = after(axis[0], times, axis[1]) if axis and times.dtype.kind in "uif" else None
    if axis and own and is_possible(own) and not looks_reset(own) and not (stated and _near(axis[0], stated)):
        return own  # tools that edit a file often leave its `time_coverage_start` as it was
    return agreed(own, stated, ended, axis[0] if axis else None)


def _near(one: datetime, other: datetime) -> bool:
    return abs(one - other) <= _AGREE_WITHIN


@lru_cache(maxsize=4)
def _time_axis(units: str) -> tuple[datetime, timedelta] | None:
    import cftime

    try:
        origin, one = cftime.num2pydate([0, 1], units)
    except (ValueError, OverflowError, TypeError):
        return None
    return datetime.combine(origin.date(), origin.time(), UTC), one - origin
