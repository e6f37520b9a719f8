"""Small descriptions of shares, so that the process that groups them never holds radar data.

A share is the part of a volume that one file holds. Descriptions are stored: a field added to one needs a default, and
takes no part in comparisons, so that a stored description still matches its file.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from isal import isal_zlib

from meltwatch.config import RadarSettings
from meltwatch.config.sections import VolumeSettings
from meltwatch.folders import printable
from meltwatch.radar import NAMED_CYCLE_S, Moment, Quantity, RayRun, Site, Sweep, Task, Timing, Volume

NO_RHOHV = "no RHOHV (co-polar correlation coefficient), which the melting layer is found from"

_MOST_FIELDS_NAMED = 40
_LONGEST_FIELD_NAME = 60


class VolumeKey(NamedTuple):
    """Sorts by time."""

    time_s: int
    radar: str

    @property
    def time(self) -> datetime:
        return datetime.fromtimestamp(self.time_s, UTC)


class Origin(NamedTuple):
    share: int
    sweep: int


@dataclass(frozen=True, slots=True)
class SweepInfo:
    elevation_deg: float
    time_s: int
    repeat: int  # tells apart the sweeps of one share that state the same angle and time
    grid: tuple[int, int, int]  # rays, first gate and gate length in metres
    checksums: Mapping[Quantity, int]
    rhohv_is_raw: bool = False
    ranks: Mapping[Quantity, int] = field(default_factory=dict, compare=False)  # those other than 0


@dataclass(frozen=True, slots=True)
class ShareInfo:
    site: Site
    time_s: int
    timing: Timing
    sweeps: tuple[SweepInfo, ...]
    inputs: tuple[str, ...] = ()
    expected_sweeps: int | None = None
    task: Task | None = field(default=None, compare=False)
    ray_runs: tuple[RayRun, ...] = field(default=(), compare=False)
    field_names: tuple[str, ...] = field(default=(), compare=False)  # kept only where there is no RHOHV

    @property
    def has_rhohv(self) -> bool:
        return any("RHOHV" in sweep.checksums for sweep in self.sweeps)


def describe(share: Volume) -> ShareInfo:
    seen: Counter[tuple[float, int]] = Counter()
    sweeps = []
    for sweep in share.sweeps:
        when = (round(float(sweep.elevation_deg), 2), int(sweep.time.timestamp()))
        checksums = {quantity: _checksum(moment) for quantity, moment in sweep.moments.items()}
        ranks = {quantity: moment.rank for quantity, moment in sweep.moments.items() if moment.rank}
        sweeps.append(SweepInfo(*when, seen[when], _grid(sweep), checksums, bool(sweep.rhohv_is_raw), ranks))
        seen[when] += 1
    has_rhohv = any("RHOHV" in sweep.moments for sweep in share.sweeps)
    names = dict.fromkeys(name for sweep in share.sweeps for name in sweep.field_names or sweep.moments)
    return ShareInfo(
        share.site,
        int(share.time.timestamp()),
        share.timing,
        tuple(sweeps),
        share.inputs,
        share.expected_sweeps,
        share.task,
        share.ray_runs,
        () if has_rhohv else tuple(printable(name[:_LONGEST_FIELD_NAME]) for name in names)[:_MOST_FIELDS_NAMED],
    )


def volume_key(share: ShareInfo, settings: VolumeSettings) -> VolumeKey:
    """The radar and the nominal time of a share's volume, as far as it alone can tell. See also `cycles.cycle_keys`."""
    time_s = share.time_s
    if share.timing == "sweep_start":
        time_s = cycle_start_s(time_s, settings)
    elif share.timing == "sweep_end":
        time_s += (settings.cycle_offset_s - time_s) % settings.cycle_s
    elif share.timing == "named_end" and settings.cycle_s > NAMED_CYCLE_S:
        time_s = cycle_start_s(time_s - NAMED_CYCLE_S, settings)  # no one name dates several cycles that are joined
    return VolumeKey(time_s, share.site.id)


def cycle_start_s(time_s: int, settings: VolumeSettings) -> int:
    return time_s - (time_s - settings.cycle_offset_s) % settings.cycle_s


def no_rhohv(shares: Iterable[ShareInfo]) -> str:
    """The cause to give for shares that cannot make a volume, with what they hold instead."""
    shares = list(shares)
    names = dict.fromkeys(name for share in shares for name in share.field_names)
    where = ", in this NEXRAD chunk or another of its volume" if any(s.timing == "chunk" for s in shares) else ""
    return f"{NO_RHOHV}{where}; fields found: {', '.join(names) or 'none'}"


def position_problem(site: Site, settings: RadarSettings) -> str | None:
    """Why no height can be given for a radar, if that is so."""
    if site.is_placed or settings.altitude_m is not None:
        return None
    return (
        f"the radar's latitude, longitude and altitude are all 0: set radars.{site.id}.altitude_m in the configuration"
    )


def _grid(sweep: Sweep) -> tuple[int, int, int]:
    first_m, second_m = [*sweep.range_m[:2].tolist(), 0.0, 0.0][:2]
    return len(sweep.azimuth_deg), round(first_m), round(second_m - first_m)


def _checksum(moment: Moment) -> int:
    scale = isal_zlib.crc32(repr((float(moment.gain), float(moment.offset))).encode())
    return isal_zlib.crc32(np.ascontiguousarray(moment.codes).reshape(-1).view(np.uint8).data, scale)
