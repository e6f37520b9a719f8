"""Which shares make one volume, and how they are put together. Pure: no files, clock or logging.

A share is the part of a volume that one file holds. Decisions are made on small descriptions of shares, so that the
process that makes them never holds radar data.
"""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import numpy as np
from isal import isal_zlib

from meltwatch.config.sections import VolumeSettings
from meltwatch.errors import InputError
from meltwatch.radar import Moment, Quantity, Site, Sweep, Volume

NO_RHOHV = "no RHOHV (co-polar correlation coefficient), which the melting layer is found from"

# Files of one sweep's moments can differ a little in the time and the angle that they state.
_SAME_SWEEP_S = 30
_SAME_SWEEP_DEG = 0.1

Tally = Mapping[Quantity, int]  # how many of a volume's RHOHV sweeps have each moment


class VolumeKey(NamedTuple):
    """Sorts by time."""

    time_s: int
    radar: str

    @property
    def time(self) -> datetime:
        return datetime.fromtimestamp(self.time_s, UTC)


@dataclass(frozen=True, slots=True)
class SweepInfo:
    elevation_deg: float
    time_s: int
    repeat: int  # tells apart the sweeps of one share that state the same angle and time
    grid: tuple[int, int, int]  # rays, first gate and gate length in metres
    checksums: Mapping[Quantity, int]
    rhohv_is_raw: bool = False


@dataclass(frozen=True, slots=True)
class ShareInfo:
    site: Site
    time_s: int
    timing: Literal["volume", "sweep_start", "sweep_end"]
    sweeps: tuple[SweepInfo, ...]
    inputs: tuple[str, ...] = ()
    expected_sweeps: int | None = None

    @property
    def has_rhohv(self) -> bool:
        return any("RHOHV" in sweep.checksums for sweep in self.sweeps)


class Origin(NamedTuple):
    share: int
    sweep: int


class Plan:
    """Where each moment of each RHOHV sweep comes from. Of two shares with the same sweep, the later one wins."""

    def __init__(self, shares: Sequence[ShareInfo]) -> None:
        self.shares = shares
        found = {Origin(i, j): sweep for i, share in enumerate(shares) for j, sweep in enumerate(share.sweeps)}
        self._found = found
        # A radar may send RHOHV both with and without its noise correction. The corrected one wins.
        ranked = sorted(found.items(), key=lambda item: not item[1].rhohv_is_raw)
        anchors = {_identity(sweep): origin for origin, sweep in ranked if "RHOHV" in sweep.checksums}
        self.sweeps = [self._moments_of(anchors[identity]) for identity in sorted(anchors)]

    @property
    def used(self) -> list[int]:
        """Positions of the shares that contribute."""
        return sorted({origin.share for sweep in self.sweeps for origin in sweep.values()})

    @property
    def tally(self) -> Tally:
        return dict(Counter(quantity for sweep in self.sweeps for quantity in sweep))

    @property
    def size(self) -> int:
        """Sweeps times moments."""
        return sum(map(len, self.sweeps))

    @property
    def in_one_file(self) -> bool:
        """Whether one file holds every sweep, though perhaps not every moment."""
        return any(share.timing == "volume" and share.has_rhohv for share in self.shares)

    @property
    def split_by_moment(self) -> bool:
        return any(len(set(sweep.values())) > 1 for sweep in self.sweeps)

    @property
    def fingerprint(self) -> str:
        """Changes when, and only when, the data that would be used does."""
        content = [
            (self._found[origin].elevation_deg, quantity, self._found[origin].checksums[quantity])
            for sweep in self.sweeps
            for quantity, origin in sorted(sweep.items())
        ]
        return hashlib.blake2b(repr(content).encode(), digest_size=12).hexdigest()

    def has_every_sweep(self, settings: VolumeSettings) -> bool | None:
        """The answer of the files' own headers or of the configuration; None when neither has one."""
        if self.in_one_file:
            return self._header_count_reached() is not False
        if settings.sweeps is not None:
            return len(self.sweeps) >= settings.sweeps
        return self._header_count_reached()

    def _header_count_reached(self) -> bool | None:
        stated = [share.expected_sweeps for share in self.shares if share.expected_sweeps and share.has_rhohv]
        if not stated:
            return None
        # The header counts every sweep, with or without RHOHV.
        counted = [share for share in self.shares if share.expected_sweeps == max(stated)]
        return len({_identity(sweep) for share in counted for sweep in share.sweeps}) >= max(stated)

    def _moments_of(self, anchor: Origin) -> dict[Quantity, Origin]:
        own = self._found[anchor]
        donors = [(origin, sweep) for origin, sweep in self._found.items() if _same_sweep(own, sweep)]
        # The best donor comes last, and the sweep's own moments after that.
        donors.sort(key=lambda donor: (-abs(donor[1].time_s - own.time_s), donor[0].share))
        return {quantity: origin for origin, sweep in [*donors, (anchor, own)] for quantity in sweep.checksums}


def describe(share: Volume) -> ShareInfo:
    seen: Counter[tuple[float, int]] = Counter()
    sweeps = []
    for sweep in share.sweeps:
        when = (round(float(sweep.elevation_deg), 2), int(sweep.time.timestamp()))
        checksums = {quantity: _checksum(moment) for quantity, moment in sweep.moments.items()}
        sweeps.append(SweepInfo(*when, seen[when], _grid(sweep), checksums, bool(sweep.rhohv_is_raw)))
        seen[when] += 1
    time_s = int(share.time.timestamp())
    return ShareInfo(share.site, time_s, share.timing, tuple(sweeps), share.inputs, share.expected_sweeps)


def volume_key(share: ShareInfo, settings: VolumeSettings) -> VolumeKey:
    """The radar and the nominal time of the volume that this share belongs to."""
    time_s = share.time_s
    if share.timing == "sweep_start":
        time_s -= (time_s - settings.cycle_offset_s) % settings.cycle_s
    elif share.timing == "sweep_end":
        time_s += (settings.cycle_offset_s - time_s) % settings.cycle_s
    return VolumeKey(time_s, share.site.id)


def merge(shares: Iterable[Volume], time: datetime | None = None) -> Volume:
    """One volume from its shares, the same in whatever order they come. Raises InputError when none has RHOHV.

    `time` is the nominal time (see `volume_key`); by default the earliest share's, or the latest for "sweep_end".
    """
    pairs = sorted(((describe(share), share) for share in shares), key=lambda pair: (pair[0].inputs, repr(pair[0])))
    plan = Plan([info for info, _ in pairs])
    if not plan.sweeps:
        raise InputError(", ".join(name for info, _ in pairs for name in info.inputs) or "volume", NO_RHOHV)
    return assemble(plan, {position: share for position, (_, share) in enumerate(pairs)}, time)


def assemble(plan: Plan, shares: Mapping[int, Volume], time: datetime | None = None) -> Volume:
    """Carry out a plan. `shares` needs only the positions in `plan.used`."""
    anchors = [shares[sweep["RHOHV"].share] for sweep in plan.sweeps]
    first = anchors[0]
    times = [share.time for share in anchors]
    levels_m = [share.header_freezing_level_m for share in anchors if share.header_freezing_level_m is not None]
    return replace(
        first,
        time=time or (max(times) if first.timing == "sweep_end" else min(times)),
        sweeps=tuple(_join(origins, shares) for origins in plan.sweeps),
        inputs=tuple(sorted({name for position in plan.used for name in shares[position].inputs})),
        timing="volume",
        header_freezing_level_m=levels_m[0] if levels_m else None,
    )


def _join(origins: Mapping[Quantity, Origin], shares: Mapping[int, Volume]) -> Sweep:
    sources = {quantity: shares[origin.share].sweeps[origin.sweep] for quantity, origin in origins.items()}
    anchor = sources["RHOHV"]
    if all(source is anchor for source in sources.values()):
        return anchor
    gates = min(len(source.range_m) for source in sources.values())
    moments = {
        quantity: replace(source.moments[quantity], codes=source.moments[quantity].codes[_rays(source, anchor), :gates])
        for quantity, source in sources.items()
    }
    others = sources.values()
    return replace(
        anchor,
        range_m=anchor.range_m[:gates],
        moments=moments,
        beamwidth_deg=anchor.beamwidth_deg or next((s.beamwidth_deg for s in others if s.beamwidth_deg), None),
        noise_dbz_1km=next((s.noise_dbz_1km for s in (anchor, *others) if s.noise_dbz_1km is not None), None),
    )


def _rays(source: Sweep, anchor: Sweep) -> slice | list[int]:
    """The source's rays in the anchor's order."""
    if np.allclose(source.azimuth_deg, anchor.azimuth_deg, atol=0.05):
        return slice(None)
    return [int(np.abs((source.azimuth_deg - azimuth + 180) % 360 - 180).argmin()) for azimuth in anchor.azimuth_deg]


def _identity(sweep: SweepInfo) -> tuple[float, int, int]:
    return sweep.elevation_deg, sweep.time_s, sweep.repeat


def _same_sweep(anchor: SweepInfo, other: SweepInfo) -> bool:
    return (
        "RHOHV" not in other.checksums
        and (anchor.grid, anchor.repeat) == (other.grid, other.repeat)
        and abs(anchor.elevation_deg - other.elevation_deg) < _SAME_SWEEP_DEG
        and abs(anchor.time_s - other.time_s) <= _SAME_SWEEP_S
    )


def _grid(sweep: Sweep) -> tuple[int, int, int]:
    first_m, second_m = [*sweep.range_m[:2].tolist(), 0.0, 0.0][:2]
    return len(sweep.azimuth_deg), round(first_m), round(second_m - first_m)


def _checksum(moment: Moment) -> int:
    scale = isal_zlib.crc32(repr((float(moment.gain), float(moment.offset))).encode())
    return isal_zlib.crc32(np.ascontiguousarray(moment.codes).reshape(-1).view(np.uint8).data, scale)
