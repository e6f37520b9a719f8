"""ODIM_H5 2.0 to 2.4, polar volumes and scans."""

import math
import re
from datetime import UTC, datetime

import h5py
import numpy as np

from meltwatch.radar import Floats, Moment, Sweep, Volume
from meltwatch.readers import limits
from meltwatch.readers.file_bytes import Content
from meltwatch.readers.limits import Budget, RefusedError
from meltwatch.readers.radar.common import hdf5
from meltwatch.readers.radar.common.hdf5 import Attributes
from meltwatch.readers.radar.common.sweeps import (
    choose_names,
    gate_centres_m,
    make_moment,
    make_sweep,
    make_volume,
    not_ppi,
    ray_centres_deg,
)
from meltwatch.readers.sites import make_site, name_in_source

_MAX_START_KM = 20.0  # a larger `rstart` in an older file is metres, written by mistake


class _Level:
    """A group with its `what`, `where` and `how`, each falling back on the level above."""

    def __init__(self, group: h5py.Group, outer: "_Level | None" = None) -> None:
        self.group = group
        self.what: Attributes = Attributes(group.get("what"), outer=outer.what if outer else None)
        self.where: Attributes = Attributes(group.get("where"), outer=outer.where if outer else None)
        self.how: Attributes = Attributes(group.get("how"), outer=outer.how if outer else None)

    def numbered(self, prefix: str) -> list[h5py.Group]:
        numbers = {name: int(name[len(prefix) :]) for name in self.group if re.fullmatch(rf"{prefix}\d+", name)}
        limits.check_sweep_count(len(numbers))
        return [self.group[name] for name in sorted(numbers, key=numbers.__getitem__)]


def read(content: Content) -> Volume:
    with hdf5.opened(content) as file:
        root = _Level(file)
        scans = _usable_scans(root)
        nominal = _time(root.what, "date", "time")
        metres = _version(root) >= (2, 4)
        sweeps = [_sweep(scan, nominal, metres, content.budget) for scan in scans]
        site = make_site(
            name_in_source(root.what.text("source") or scans[0].what.text("source")),
            *(scans[0].where.number(key) for key in ("lat", "lon", "height")),
        )
        count = scans[0].how.number("scan_count")
    expected = int(count) if len(sweeps) <= count <= limits.MAX_SWEEPS else None
    return make_volume(site, sweeps, content.name, nominal, expected)


def _usable_scans(root: _Level) -> list[_Level]:
    kind = root.what.text("object").upper()
    if kind not in ("PVOL", "SCAN"):
        raise not_ppi("an RHI scan (ODIM object ELEV)" if kind in ("ELEV", "RHI") else f"ODIM object {kind!r}")
    scans = [_Level(group, root) for group in root.numbered("dataset")]
    if not scans:
        raise RefusedError("holds no sweep")
    scans = [scan for scan in scans if scan.what.text("product").upper() not in ("RHI", "ELEV")]
    if not scans:
        raise not_ppi("an RHI scan")
    scans = [scan for scan in scans if scan.how.text("malfunc").lower() not in ("true", "1")]
    if not scans:
        raise RefusedError("the radar reports a malfunction (how/malfunc is True)")
    return scans


def _version(root: _Level) -> tuple[int, ...]:
    for label in (Attributes(root.group).text("Conventions"), root.what.text("version")):
        if match := re.search(r"(?:V|H5rad )(\d+)[_.](\d+)", label):
            return tuple(map(int, match.groups()))
    return (2, 0)


def _sweep(scan: _Level, nominal: datetime | None, start_in_metres: bool, budget: Budget) -> Sweep:
    planes: dict[str, tuple[h5py.Dataset, Attributes]] = {}
    for group in scan.numbered("data"):
        what = Attributes(group.get("what"), outer=scan.what)
        if "data" in group:
            planes.setdefault(what.text("quantity"), (group["data"], what))
    # The arrays are the truth where `nrays` and `nbins` disagree with them.
    shapes = [planes[name][0].shape for name in (*choose_names(planes).values(), *planes)]
    if not shapes:
        raise RefusedError(f"{scan.group.name} holds no data")
    limits.check_shape(shapes[0])
    rays, gates = shapes[0]
    start = scan.where.number("rstart", 0.0)
    start_m = start if start_in_metres or start > _MAX_START_KM else start * 1000
    time = _time(scan.what, "startdate", "starttime") or nominal
    if time is None:
        raise RefusedError("the date and time are missing or impossible")
    return make_sweep(
        scan.where.number("elangle"),
        _azimuths_deg(scan.how, rays),
        gate_centres_m(start_m, scan.where.number("rscale"), gates),
        time,
        planes,
        lambda name: _moment(*planes[name], budget),
        beamwidths_deg=map(scan.how.number, ("beamwV", "beamwH", "beamwidth")),
        noise_dbz_1km=scan.how.number("NEZH", scan.how.number("NEZ")),
    )


def _moment(data: h5py.Dataset, what: Attributes, budget: Budget) -> Moment:
    codes, gain, offset = hdf5.read_sweep_array(data, budget), what.number("gain", 1), what.number("offset", 0)
    return make_moment(codes, gain, offset, [what.number("nodata")], no_echo=[what.number("undetect")])


def _azimuths_deg(how: Attributes, rays: int) -> Floats:
    """Rows already run from north: `a1gate` only says which came first in time."""
    start, stop = _per_ray(how, "startazA", rays), _per_ray(how, "stopazA", rays)
    if start is not None and stop is not None:
        return ray_centres_deg(start, stop)
    if start is not None:
        return start + 180 / rays
    if stop is not None:
        return stop - 180 / rays
    first_deg = how.number("astart")
    return (first_deg if math.isfinite(first_deg) else 0.0) + (np.arange(rays) + 0.5) * 360 / rays


def _per_ray(how: Attributes, name: str, rays: int) -> Floats | None:
    values = np.asarray(how.get(name))
    if values.shape != (rays,) or values.dtype.kind not in "uif" or not (np.abs(values) <= 720).all():
        return None
    return values.astype(np.float64) if rays == 1 or np.ptp(values) else None


def _time(what: Attributes, date_key: str, time_key: str) -> datetime | None:
    try:
        return datetime.strptime(f"{what.text(date_key)} {what.text(time_key)}", "%Y%m%d %H%M%S").replace(tzinfo=UTC)
    except ValueError:
        return None
