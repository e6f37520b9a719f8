"""Containers, foreign files and limits."""

import bz2
import gzip
import io
import os
import subprocess
import sys
import tarfile
import tracemalloc
import zipfile
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

from meltwatch.errors import InputError
from meltwatch.readers import limits
from meltwatch.readers.radar import read_file
from meltwatch.simulation.odim_writer import write_odim
from meltwatch.simulation.pam_writer import write_pam
from tests.readers.samples import NOON, add_scan, minimal_odim, read_one, refusal, saved, volume


def tar_of(members):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def zip_of(members, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


PNG = b"\x89PNG\r\n\x1a\n" + bytes(40)


@pytest.fixture(scope="module")
def cycles(tmp_path_factory):
    """Name -> content, for three cycles of two sweeps."""
    directory = tmp_path_factory.mktemp("pam")
    paths = [p for n in range(3) for p in write_pam(volume(time=NOON + timedelta(minutes=5 * n)), directory)]
    return {path.name: path.read_bytes() for path in paths}


@pytest.fixture(scope="module")
def odim(tmp_path_factory):
    return write_odim(volume(), tmp_path_factory.mktemp("odim"))[0].read_bytes()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lambda data: gzip.compress(data) + bytes(99)])
def test_content_counts_and_the_name_does_not(tmp_path, odim, pack):
    assert len(read_one(saved(tmp_path, pack(odim), "T_PAMA51.bufr")).sweeps) == 2


def test_a_packet_gives_each_sweep_of_each_cycle(tmp_path, cycles):
    packet = tar_of({"T_IPSR51_C_LFPW_20241217120000.bufr.gz": gzip.compress(b"BUFR"), **cycles})
    shares = read_file(saved(tmp_path, gzip.compress(packet)))
    assert [share.inputs for share in shares] == [(name,) for name in cycles]
    assert [share.time.minute for share in shares] == [0, 0, 5, 5, 10, 10]


def test_a_bad_member_is_reported_and_the_others_are_kept(tmp_path, cycles):
    first = next(iter(cycles))
    path = saved(tmp_path, tar_of({**cycles, first: cycles[first][:-9], "inner\n.tar": tar_of(cycles)}))
    errors = []
    assert len(read_file(path, on_error=errors.append)) == 5
    assert [error.source for error in errors] == [f"{path}[{first}]", f"{path}[inner .tar]"]
    assert ["truncated" in errors[0].cause, "tar inside" in errors[1].cause] == [True, True]
    assert "truncated" in refusal(path)


@pytest.mark.parametrize("past_header", [0, 100, 2000])
def test_a_truncated_tar_gives_its_whole_members_and_says_so(tmp_path, cycles, past_header):
    packet = tar_of(cycles)
    with tarfile.open(fileobj=io.BytesIO(packet)) as tar:
        cut = tar.getmembers()[2].offset + past_header
    errors = []
    assert len(read_file(saved(tmp_path, packet[:cut]), on_error=errors.append)) == 2
    assert "truncated" in errors[0].cause


@pytest.mark.parametrize("pack", [tar_of, zip_of])
def test_pictures_in_an_archive_are_passed_over(tmp_path, cycles, pack):
    extras = {"a.png": PNG, "b": gzip.compress(b"GIF89a"), "__MACOSX/._a": b"x", "c.jpg": b"\xff\xd8\xff\xe0"}
    assert [share.inputs for share in read_file(saved(tmp_path, pack(extras | cycles)))] == [(n,) for n in cycles]
    assert "no radar file in it" in refusal(saved(tmp_path, pack(extras)))


def test_a_bad_member_of_a_zip_is_named_and_the_others_are_kept(tmp_path, cycles):
    first, errors = next(iter(cycles)), []
    data = zip_of(cycles, zipfile.ZIP_STORED).replace(cycles[first][-20:], bytes(20), 1)
    assert len(read_file(saved(tmp_path, data), on_error=errors.append)) == 5
    assert [(e.source, e.cause[:7]) for e in errors] == [(f"{tmp_path / 'file'}[{first}]", "damaged")]
    assert "truncated" in refusal(saved(tmp_path, data[:-200]))


def test_a_zip_is_under_the_limits_of_a_tar(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    monkeypatch.setattr(limits, "MAX_ARCHIVE_MEMBERS", 2)
    assert "unpacks to more" in refusal(saved(tmp_path, zip_of({"a": b"BUFR" + bytes(20_000)})))
    assert "more zip members" in refusal(saved(tmp_path, zip_of(dict.fromkeys("abc", b""))))
    assert "zip method 12" in refusal(saved(tmp_path, zip_of({"a": b"BUFR"}, zipfile.ZIP_BZIP2)))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("example_nexrad_level3_msg19", "a NEXRAD Level III product"),
        ("example_nexrad_archive_msg1.bz2", "from before 2008"),
        ("example_mdv_ppi.mdv", "an MDV file"),
        ("example_chl_rhi.chl", "a CSU-CHILL file"),
        ("example_sigmet_rhi.sigmet", "an RHI scan"),
        ("example_arm_sonde.cdf", "not CfRadial"),
    ],
)
def test_the_other_files_that_come_with_pyart_are_named(name, cause):
    assert cause in refusal(Path(find_spec("pyart").origin).parent / "testing/data" / name)


def test_an_unexpected_layout_or_filter_is_not_called_damage(tmp_path):
    with minimal_odim(tmp_path / "a") as file:
        del file["dataset1/data1/data"]
        file.create_group("dataset1/data1/data")
    with minimal_odim(tmp_path / "b") as file:
        del file["dataset1/data1/data"]
        data = file.create_dataset("dataset1/data1/data", (4, 6), "u1", compression=511, allow_unknown_filter=True)
        data.id.write_direct_chunk((0, 0), bytes(24))
    assert refusal(tmp_path / "a").startswith("ODIM_H5, but not laid out in a known way")
    assert "filter that is not installed" in refusal(tmp_path / "b")


def test_member_names_are_only_labels(tmp_path, odim):
    (tmp_path / "in").mkdir()
    path = saved(tmp_path / "in", tar_of({"../up.h5": odim, f"{tmp_path}/absolute.h5": odim}))
    assert [share.inputs for share in read_file(path)] == [("up.h5",), ("absolute.h5",)]
    assert sorted(tmp_path.rglob("*")) == [path.parent, path]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (gzip.compress(b"", mtime=0), "empty"),
        (b"<html>503</html>", "not a radar file"),
        (PNG, "a PNG picture"),
        (b"\xfd7zXZ\0\0", "packed with xz"),
        (b"GRIB\0\0\0\2", "model.directory"),
        (b"UFO sightings, 1970", "not a radar file"),
        (b"\x1f\x9d\x90abc", "Unix compress"),
        (b"\x1f\x8b" + b"x" * 99, "damaged"),
        (b"BUFR\0\x10\0\2", "truncated"),
        (b'<volume type="vol">', "truncated"),
        (b'<volume type="ele"></volume><!-- END XML -->', "RHI"),
        (tar_of({"T_IPSR51": b"x"}), "no radar file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_foreign_files(tmp_path, data, cause):
    assert cause in refusal(saved(tmp_path, data))


def test_truncated_files(tmp_path, odim, cycles):
    for data in (odim, gzip.compress(odim), bz2.compress(odim), next(iter(cycles.values()))):
        assert "truncated" in refusal(saved(tmp_path, data[: len(data) // 2]))


def test_things_that_are_not_radar_files(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["x"] = [1]
    assert "not a regular file" in refusal(tmp_path / "pipe")
    assert "No such file" in refusal(tmp_path / "gone")
    assert "directory" in refusal(tmp_path)
    assert "not radar sweeps" in refusal(tmp_path / "other.h5")


def refusal_and_peak_mib(path):
    tracemalloc.start()
    try:
        return refusal(path), tracemalloc.get_traced_memory()[1] / limits.MIB
    finally:
        tracemalloc.stop()


def test_a_huge_file_is_refused_unread(tmp_path):
    path = saved(tmp_path, b"BUFR")
    os.truncate(path, limits.MAX_FILE_BYTES + 1)
    cause, peak = refusal_and_peak_mib(path)
    assert ("file size limit" in cause, peak < 1) == (True, True)


@pytest.mark.parametrize(("start", "expected"), [(b"BUFR", "unpacks to more than"), (b"junk", "not a radar file")])
def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch, start, expected):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 16 * limits.MIB)
    cause, peak = refusal_and_peak_mib(saved(tmp_path, gzip.compress(start + bytes(8 * limits.MIB), 1) * 100))
    assert expected in cause
    assert peak < 32


@pytest.mark.parametrize(("shape", "chunks"), [((10**6, 10**6), (10, 10)), ((4, 6), (20_000, 20_000))])
def test_a_huge_array_is_refused_unallocated(tmp_path, shape, chunks):
    with minimal_odim(tmp_path / "big.h5") as file:
        del file["dataset1/data1/data"]
        file.create_dataset("dataset1/data1/data", shape, np.uint8, chunks=chunks, maxshape=(None, None))
    cause, peak = refusal_and_peak_mib(tmp_path / "big.h5")
    assert ("over the limit" in cause, peak < 8) == (True, True)


def test_the_members_of_a_tar_share_one_budget(tmp_path, monkeypatch, cycles):
    monkeypatch.setattr(limits, "MAX_DECODED_BYTES", 30_000)
    errors = []
    assert len(read_file(saved(tmp_path, tar_of(cycles)), on_error=errors.append)) == 3
    assert all("larger than the limit" in error.cause for error in errors)


def test_too_many_parts(tmp_path):
    members = tar_of(dict.fromkeys(map(str, range(limits.MAX_ARCHIVE_MEMBERS + 1)), b""))
    assert "more tar members" in refusal(saved(tmp_path, members))
    assert "compressed streams" in refusal(saved(tmp_path, gzip.compress(b"BUFR") * 9000))
    with minimal_odim(tmp_path / "many.h5") as file:
        for number in range(2, limits.MAX_SWEEPS + 2):
            add_scan(file, number)
    assert "sweeps are over the limit" in refusal(tmp_path / "many.h5")


def test_nothing_stays_open(tmp_path, odim):
    good, bad = saved(tmp_path, odim, "good"), saved(tmp_path, odim.replace(b"PVOL", b"COMP"), "bad")
    before = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
    kept = read_file(good)
    with pytest.raises(InputError) as caught:
        read_file(bad)
    assert (len(kept), caught.value.source) == (1, str(bad))
    assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) <= before
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]


def test_pam_and_odim_load_no_heavy_library(tmp_path, odim, cycles):
    code = (
        "import sys, pathlib, meltwatch.readers.radar as r; r.read_file(pathlib.Path(sys.argv[1]));"
        "print({'pyart', 'xradar', 'xarray', 'netCDF4', 'eccodes'} & set(sys.modules))"
    )
    path = saved(tmp_path, tar_of({**cycles, "odim": odim}))
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("set()\n", "")
