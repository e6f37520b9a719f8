import zlib

import numpy as np
import pytest

from meltwatch.readers import limits
from tests.readers.radar.writers import rainbow_file
from tests.readers.samples import NOON, TRAPPES, assert_same_sweeps, cycle, read_one, refusal, saved

RHOHV = rainbow_file(cycle(), "RhoHV", "RHOHV")
WEATHER_STATION = '<pargroup refid="ecws"><rangestep>9</rangestep></pargroup>'


@pytest.mark.parametrize("oddity", [{}, {"clockwise": False}, {"extra": WEATHER_STATION}])
def test_values_and_geometry_without_an_angle_step(tmp_path, oddity):
    found = read_one(saved(tmp_path, rainbow_file(cycle(), "RhoHV", "RHOHV", **oddity)))
    assert (found.site, found.time, found.sweeps[1].beamwidth_deg) == (TRAPPES, NOON, 1.1)
    assert_same_sweeps(found.sweeps, cycle().sweeps, tolerance=0.002)


@pytest.mark.parametrize("where", [{"start_km": 2.5}, {"settings": "<start_range>2.5</start_range>"}])
def test_the_start_range_holds_for_every_slice(tmp_path, where):
    found = read_one(saved(tmp_path, rainbow_file(cycle(), "RhoHV", "RHOHV", **where)))
    np.testing.assert_allclose([sweep.range_m[:2] for sweep in found.sweeps], [[2620, 2860]] * 2)


def test_a_scan_that_was_stopped_expects_more(tmp_path):
    data = rainbow_file(cycle(), "RhoHV", "RHOHV", settings="<numele>9</numele>")
    assert read_one(saved(tmp_path, data)).expected_sweeps == 9


def test_a_slice_that_names_the_data_of_another_is_left_out(tmp_path):
    found = read_one(saved(tmp_path, RHOHV.replace(b'<rawdata blobid="3"', b'<rawdata blobid="1"')))
    assert ([sweep.elevation_deg for sweep in found.sweeps], found.expected_sweeps) == ([0.5], 2)


def test_a_junk_slice_time_gives_way_to_the_scans(tmp_path):
    found = read_one(saved(tmp_path, RHOHV.replace(b'<slicedata date="2024', b'<slicedata date="1982')))
    assert {found.time, found.sweeps[0].time} == {NOON}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (RHOHV[:-100], "truncated"),
        (RHOHV[: RHOHV.rindex(b"<BLOB")], "truncated"),
        (RHOHV.replace(b'bins="40"', b'bins="41"'), "damaged"),
        (RHOHV.replace(b'bins="40"', b'bins="10000000"'), "over the limit"),
        (RHOHV.replace(b"</scan>", b""), "not XML"),
        (b'<?xml version="1.0"?><!DOCTYPE volume>' + RHOHV, "document type"),
        (b'<product type="cappi">', "a Rainbow product"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, data, cause):
    assert cause in refusal(saved(tmp_path, data))


def test_a_block_is_unpacked_only_up_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    block = b"size" + zlib.compress(bytes(20_000))
    again = b'<BLOB blobid="1" size="%d" compression="qt">\n%s' % (len(block), block)
    assert "unpacks to more" in refusal(saved(tmp_path, RHOHV + again))
