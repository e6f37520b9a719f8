"""Small volumes and files for the reader tests."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import h5py
import numpy as np
import pytest

from meltwatch.errors import InputError
from meltwatch.radar import Moment, Site, Sweep, Volume
from meltwatch.readers.radar import read_file

TRAPPES = Site("frtra", 48.77444, 2.00833, 194.0)
NOON = datetime(2024, 12, 17, 12, tzinfo=UTC)
SPANS = {"DBZH": (0, 50), "RHOHV": (0.8, 1), "ZDR": (-2, 4), "PHIDP": (0, 359), "SIGMA": (1, 6)}


def volume(elevations=(4.5, 0.8), rays=36, gates=40, time=NOON):
    rng = np.random.default_rng(7)
    sweeps = []
    for index, elevation in enumerate(elevations):
        moments = {}
        for quantity, span in SPANS.items():
            values = rng.uniform(*span, (rays, gates)).astype(np.float32)
            values[3, 5:9] = np.nan
            moments[quantity] = Moment(values)
        azimuths, ranges = (np.arange(rays) + 0.5) * 360 / rays, (np.arange(gates) + 0.5) * 240
        sweeps.append(Sweep(elevation, azimuths, ranges, time - timedelta(seconds=100 - index), moments, 1.1, -46.0))
    return Volume(TRAPPES, time, tuple(sweeps), header_freezing_level_m=1200.0)


def read_one(path):
    (only,) = read_file(path)
    return only


def refusal(path):
    """The cause that a file is refused with, which must name it."""
    with pytest.raises(InputError) as caught:
        read_file(path)
    assert str(path) in str(caught.value)
    return caught.value.cause


def saved(directory, data, name="file"):
    (directory / name).write_bytes(data)
    return directory / name


def by_azimuth(sweep, quantity):
    return sweep.values(quantity)[np.argsort(sweep.azimuth_deg.round(3) % 360, kind="stable")]


def assert_same_sweeps(ours, theirs, tolerance=1e-3):
    """Every moment of `ours`, over the gates that it has."""
    assert [s.elevation_deg for s in ours] == pytest.approx([s.elevation_deg for s in theirs], abs=0.01)
    for one, other in zip(ours, theirs, strict=True):
        gates = one.range_m.size
        np.testing.assert_allclose(one.range_m, other.range_m[:gates], atol=0.1)
        np.testing.assert_allclose(np.sort(one.azimuth_deg), np.sort(other.azimuth_deg), atol=0.02)
        assert one.moments
        for quantity in one.moments:
            expected = by_azimuth(other, quantity)[:, :gates]
            np.testing.assert_allclose(by_azimuth(one, quantity), expected, atol=tolerance, err_msg=quantity)


def describe(file, group, **attributes):
    file.require_group(group).attrs.update(attributes)


def add_plane(file, group, quantity, codes, **what):
    file[f"{group}/data"] = codes
    describe(file, f"{group}/what", quantity=quantity, **what)


def add_scan(file, number, elevation=0.5, gates=6, gate_m=500.0):
    """Four rays, whose RHOHV is 0.90, 0.91, 0.92 and 0.93."""
    describe(file, f"dataset{number}/what", product="SCAN", startdate="20241217", starttime="120130")
    describe(file, f"dataset{number}/where", elangle=elevation, nrays=4, nbins=gates, rstart=0.0, rscale=gate_m)
    codes = np.repeat(np.arange(90, 94, dtype=np.uint8)[:, None], gates, axis=1)
    add_plane(file, f"dataset{number}/data1", "RHOHV", codes, gain=0.01, offset=0.0, nodata=255.0, undetect=0.0)


def minimal_odim(path):
    """An open one-sweep file with no `how` group and h5py's variable-length strings."""
    file = h5py.File(path, "w")
    file.attrs["Conventions"] = "ODIM_H5/V2_2"
    describe(file, "what", object="SCAN", date="20241217", time="120000", source="WMO:07145")
    describe(file, "where", lat=48.77444, lon=2.00833, height=194.0)
    add_scan(file, 1)
    return file


def cycle(elevations=(0.5, 4.5), time=NOON, radar="frtra", step_s=20):
    """As `volume`, but dated at its first sweep, as most formats are."""
    whole = volume(elevations)
    sweeps = [replace(sweep, time=time + timedelta(seconds=step_s * n)) for n, sweep in enumerate(whole.sweeps)]
    return replace(whole, site=replace(TRAPPES, id=radar), time=time, sweeps=tuple(sweeps))
