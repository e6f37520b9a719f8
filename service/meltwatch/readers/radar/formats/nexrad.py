"""NEXRAD Level II since 2008: a whole volume, or one chunk of the real-time feed.

A volume is a header and then records of messages, each record usually a bzip2 stream. The feed sends each record as a
file: the first has the header and the scan plan, and every other some rays.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from meltwatch.radar import Moment, RayRun, Site, Sweep, Volume
from meltwatch.readers import limits
from meltwatch.readers.file_bytes import BZIP2, Content, Stream, TruncatedError
from meltwatch.readers.limits import Budget, RefusedError
from meltwatch.readers.radar.common import times
from meltwatch.readers.radar.common.field_names import choose
from meltwatch.readers.radar.common.ppi_selection import ppi_elevation_deg, signed_deg, usable
from meltwatch.readers.radar.common.sweeps import make_moment, make_sweep, make_volume, on_gates
from meltwatch.readers.scalars import text
from meltwatch.readers.sites import make_site

_HEADER = struct.Struct(">12xII4s")  # day, milliseconds, radar
_SIZE_BYTES = 4  # before each compressed record
_MESSAGE = struct.Struct(">12xHxB8xI")  # size in half-words, type, and the size in bytes of a very long one
_FRAME_BYTES = 2432  # of the messages that have a fixed size
_OLD_RAY, _SCAN_PLAN, _MODEL_DATA, _RAY = 1, 5, 29, 31
# Radar, milliseconds, day, number, azimuth, compression, status, cut, elevation, blocks.
_RAY_HEADER = struct.Struct(">4sIHHfB4xBBxf2xH")
_MOMENT = struct.Struct(">8xHhh5xBff")  # gates, first gate, gate length, bits, scale, offset
_POSITION = struct.Struct(">8xffhH")  # latitude, longitude, ground, tower
_ENDS: dict[int, Literal["cut", "volume"]] = {2: "cut", 4: "volume"}
_BELOW_THRESHOLD, _RANGE_FOLDED = 0, 1

_CHUNK_NAME = re.compile(r"(\d{8})[-_]?(\d{6})[-_.]\d{1,3}[-_.][SIE](?![A-Za-z])")
_LONGEST_VOLUME = timedelta(minutes=20)


class _Ray(NamedTuple):
    radar: bytes
    milliseconds: int
    day: int
    number: int
    azimuth_deg: float
    compression: int
    status: int
    cut: int
    elevation_deg: float
    blocks: dict[bytes, memoryview]  # by type and name, such as b"DREF"


def read(content: Content) -> Volume:
    has_header = content.data.startswith((b"AR2V", b"ARCHIVE2"))
    if len(content.data) <= _HEADER.size + 12:
        raise RefusedError("truncated: a NEXRAD header and nothing else")
    day, milliseconds, radar = _HEADER.unpack_from(content.data) if has_header else (0, 0, b"")
    started = _time(day, milliseconds) if has_header else None
    rays, plan_deg = _contents(content, _HEADER.size if has_header else 0)
    if not rays:
        if not (has_header and plan_deg):
            raise RefusedError("NEXRAD Level II with only status messages in it, and no rays")
        time = _volume_time(content.name, times.agreed(started, None))
        return Volume(make_site(text(radar), 0, 0, 0), time, (), (content.name,), "chunk", cut_elevations_deg=plan_deg)
    site, runs = _site(text(radar) or text(rays[0].radar), rays), _runs(rays)
    if has_header:
        cuts = [list(cut) for _, cut in groupby(sorted(rays, key=lambda ray: ray.cut), lambda ray: ray.cut)]
        parts = [cut for cut in cuts if cut[1:]] or cuts
    else:
        parts = runs
    limits.check_sweep_count(len(parts))
    sweeps = [_sweep(part, plan_deg, started, content.budget) for part in parts]
    volume = make_volume(site, usable(sweeps) if has_header else sweeps, content.name)
    return replace(
        volume,
        time=volume.time if has_header else _volume_time(content.name, volume.time),
        timing="volume" if has_header else "chunk",  # even one cut is all that such a file's volume will get
        ray_runs=tuple(RayRun(run[0].cut, run[0].number, run[-1].number, _ends(run[-1])) for run in runs),
    )


def _contents(content: Content, position: int) -> tuple[list[_Ray], tuple[float, ...]]:
    """The rays and the planned elevation of each cut. A file that is still being written may stop anywhere."""
    rays: list[_Ray] = []
    plan_deg: tuple[float, ...] = ()
    try:
        for kind, body in _messages(content, position):
            if kind == _RAY:
                rays.append(_ray(body))
            elif kind == _SCAN_PLAN and not plan_deg:
                cuts = range(min(int.from_bytes(body[6:8]), (len(body) - 22) // 46))
                angles = (int.from_bytes(body[22 + 46 * cut : 24 + 46 * cut]) * 360 / 65536 for cut in cuts)
                plan_deg = tuple(round(signed_deg(angle), 4) for angle in angles)
            elif kind == _OLD_RAY:
                raise RefusedError("NEXRAD Level II from before 2008 (message 1), which has no RHOHV")
    except TruncatedError:
        if not (rays and position):
            raise
    except struct.error:
        raise RefusedError("damaged: a NEXRAD ray does not fit in its message") from None
    return rays, plan_deg


def _messages(content: Content, position: int) -> Iterator[tuple[int, memoryview]]:
    packed = content.data.startswith(BZIP2, position + _SIZE_BYTES)
    for record in _records(content, position) if packed else [memoryview(content.data)[position:]]:
        at = 0
        while at + _MESSAGE.size <= len(record):
            half_words, kind, long_bytes = _MESSAGE.unpack_from(record, at)
            size = 12 + (long_bytes if half_words == 0xFFFF else 2 * half_words)
            end = at + (max(size, _MESSAGE.size) if kind in (_RAY, _MODEL_DATA) else _FRAME_BYTES)
            if end > len(record) and kind == _RAY:
                raise TruncatedError("truncated: a NEXRAD ray stops before its end")
            yield kind, record[at + _MESSAGE.size : end]
            at = end


def _records(content: Content, position: int) -> Iterator[memoryview]:
    for _ in range(limits.MAX_COMPRESSED_STREAMS):
        if not content.data.startswith(BZIP2, position + _SIZE_BYTES):
            return
        stream = Stream(content.data, position + _SIZE_BYTES, content.budget)
        yield memoryview(b"".join(stream))
        position = stream.end
    raise RefusedError(f"more compressed records than the limit of {limits.MAX_COMPRESSED_STREAMS}")


def _ray(body: memoryview) -> _Ray:
    *header, count = _RAY_HEADER.unpack_from(body)
    starts = struct.unpack_from(f">{min(count, 16)}I", body, _RAY_HEADER.size)
    ray = _Ray._make([*header, {bytes(body[start : start + 4]): body[start:] for start in starts if start}])
    if ray.compression:
        raise RefusedError("NEXRAD Level II whose rays are each compressed, which no known radar writes")
    return ray


def _ends(ray: _Ray) -> Literal["", "cut", "volume"]:
    return _ENDS.get(ray.status & 0x0F, "")


def _runs(rays: Sequence[_Ray]) -> list[list[_Ray]]:
    steps = groupby(enumerate(rays), lambda item: (item[1].cut, item[1].number - item[0]))
    return [[ray for _, ray in run] for _, run in steps]


def _site(name: str, rays: Sequence[_Ray]) -> Site:
    block = next((ray.blocks[b"RVOL"] for ray in rays if len(ray.blocks.get(b"RVOL", b"")) >= _POSITION.size), None)
    if block is None:
        raise RefusedError("the radar's position is missing")
    latitude_deg, longitude_deg, ground_m, tower_m = _POSITION.unpack_from(block)
    return make_site(name, latitude_deg, longitude_deg, float(ground_m + tower_m))


def _sweep(rays: Sequence[_Ray], plan_deg: Sequence[float], started: datetime | None, budget: Budget) -> Sweep:
    keys = {
        text(key[1:]): key for key, block in rays[0].blocks.items() if key[:1] == b"D" and len(block) >= _MOMENT.size
    }
    if not keys:
        raise RefusedError("damaged: a NEXRAD ray holds no moment")
    chosen = choose(keys)
    layouts = {name: _MOMENT.unpack_from(rays[0].blocks[key]) for name, key in keys.items()}
    # On the gates of RHOHV, and as far as reflectivity goes, which is further.
    _, first_m, length_m, *_ = reference = layouts.get("RHO") or layouts.get("REF") or next(iter(layouts.values()))
    gates = max(layout[0] for layout in (reference, layouts.get("REF", reference)) if layout[1:3] == reference[1:3])
    range_m = first_m + length_m * np.arange(gates, dtype=np.float64)

    def load(name: str) -> Moment:
        own_gates, own_first_m, own_length_m, bits, scale, offset = layouts[name]
        if bits not in (8, 16) or not scale:
            raise RefusedError(f"NEXRAD {name} with codes of {bits} bits and a scale of {scale}, which is not known")
        budget.sweep_array((len(rays), max(gates, own_gates)), item_bytes=bits // 8)
        codes = np.full((len(rays), own_gates), _RANGE_FOLDED, f"u{bits // 8}")
        for row, ray in zip(codes, rays, strict=True):
            if len(block := ray.blocks.get(keys[name], b"")) >= _MOMENT.size:
                count = min(own_gates, int.from_bytes(block[8:10]), (len(block) - _MOMENT.size) * 8 // bits)
                row[:count] = np.frombuffer(block, f">u{bits // 8}", count, _MOMENT.size)
        codes = on_gates(codes, own_first_m, own_length_m, range_m, _RANGE_FOLDED)
        return make_moment(codes, 1 / scale, -offset / scale, [_RANGE_FOLDED], no_echo=[_BELOW_THRESHOLD])

    planned_deg = plan_deg[rays[0].cut - 1] if 0 < rays[0].cut <= len(plan_deg) else np.nan
    elevation_deg = ppi_elevation_deg("", planned_deg, np.array([ray.elevation_deg for ray in rays]))
    return make_sweep(
        np.nan if elevation_deg is None else elevation_deg,
        [ray.azimuth_deg for ray in rays],
        range_m,
        times.agreed(_time(rays[0].day, rays[0].milliseconds), started),
        keys,
        load,
        chosen=chosen,
    )


def _time(day: int, milliseconds: int) -> datetime | None:
    """Day 1 is 1 January 1970."""
    return times.after(
        datetime(1969, 12, 31, tzinfo=UTC), np.array([day * 86400 + milliseconds // 1000]), timedelta(0, 1)
    )


def _volume_time(file_name: str, own: datetime) -> datetime:
    """Only a chunk's name says which volume it is of. Without it, the chunks before it do: see `volumes.cycles`."""
    match = _CHUNK_NAME.search(file_name)
    named = times.from_iso(f"{match[1]}T{match[2]}") if match else None
    return named if named and -timedelta(minutes=1) <= own - named <= _LONGEST_VOLUME else own
