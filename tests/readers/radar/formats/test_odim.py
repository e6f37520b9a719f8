import fcntl
import re
from datetime import timedelta

import h5py
import numpy as np
import pytest

from meltwatch.simulation.odim_writer import write_odim
from tests.readers.samples import (
    NOON,
    TRAPPES,
    add_plane,
    add_scan,
    describe,
    minimal_odim,
    read_one,
    refusal,
    volume,
)

ROWS = [0.90, 0.91, 0.92, 0.93]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.h5"


@pytest.fixture
def file(path):
    with minimal_odim(path) as opened:
        yield opened


@pytest.fixture
def read(file, path):
    def flush_and_read():
        file.flush()
        return read_one(path)

    return flush_and_read


def test_a_file_with_no_how_group(read):
    share = read()
    (sweep,) = share.sweeps
    assert (share.site, share.inputs, share.expected_sweeps) == (TRAPPES, ("scan.h5",), None)
    assert list(sweep.azimuth_deg) == [45, 135, 225, 315]
    assert list(sweep.range_m[:2]) == [250, 750]
    assert (sweep.beamwidth_deg, sweep.noise_dbz_1km, sweep.rhohv_is_raw) == (None, None, False)
    assert sweep.moments["RHOHV"].codes.dtype == np.uint8


@pytest.mark.parametrize(
    ("version", "rstart", "first_gate_m"),
    [("2_0", 0.5, 750), ("2_3", 2.0, 2250), ("2_4", 2.0, 252), ("2_4", 500, 750), ("2_5", 10, 260), ("2_2", 125, 375)],
)
def test_rstart_changes_unit_with_the_version(file, read, version, rstart, first_gate_m):
    file.attrs["Conventions"] = f"ODIM_H5/V{version}"
    describe(file, "dataset1/where", rstart=rstart)
    describe(file, "how", frequency=5.6e9, pulsewidth=2e-6)
    assert read().sweeps[0].range_m[0] == first_gate_m


@pytest.mark.parametrize(
    ("how", "azimuths"),
    [
        ({"astart": -45.0}, [0, 90, 180, 270]),
        ({"startazA": [350.0, 80, 170, 260], "stopazA": [20.0, 110, 200, 290]}, [5, 95, 185, 275]),
        ({"startazA": [20.0, 110, 200, 290], "stopazA": [350.0, 80, 170, 260]}, [5, 95, 185, 275]),
        ({"startazA": [1.0, 91, 181, 271]}, [46, 136, 226, 316]),
        ({"stopazA": [91.0, 181, 271, 1]}, [46, 136, 226, 316]),
        ({"startazA": [0.0] * 4, "stopazA": [1.0, 2]}, [45, 135, 225, 315]),
    ],
)
def test_azimuths_fall_back_and_a1gate_rotates_nothing(file, read, how, azimuths):
    describe(file, "dataset1/how", **how)
    describe(file, "dataset1/where", a1gate=2)
    (sweep,) = read().sweeps
    assert list(sweep.azimuth_deg) == azimuths
    assert sweep.values("RHOHV")[:, 0] == pytest.approx(ROWS)


def test_each_sweep_has_its_own_geometry_layout_and_scale(file, read):
    describe(file, "what", object="PVOL")
    add_scan(file, 10, elevation=9.0, gates=3, gate_m=125.0)
    describe(file, "dataset10/data1/what", quantity="DBZH", gain=0.5, offset=-32.0)
    add_plane(file, "dataset10/data2", "RHOHV", np.full((4, 3), 9800, ">u2"), gain=1e-4)
    add_scan(file, 2, elevation=4.0)
    describe(file, "dataset2/data1/what", quantity="VRADH")
    share = read()
    low, doppler, high = share.sweeps
    assert (share.timing, share.time) == ("volume", NOON)
    assert (low.range_m.size, list(high.range_m), doppler.moments) == (6, [62.5, 187.5, 312.5], {})
    assert (high.values("DBZH")[0, 0], high.values("RHOHV")[0, 0]) == pytest.approx((13, 0.98))


@pytest.mark.parametrize(
    ("quantities", "chosen"),
    [(["DBZH", "DBZV"], 0), (["DBZV", "DBZH"], 1), (["TH", "DBZH"], 1), (["DBZV", "TH"], 1)],
)
def test_reflectivity_has_a_priority(file, read, quantities, chosen):
    for index, quantity in enumerate(quantities):
        add_plane(file, f"dataset1/data{index + 2}", quantity, np.full((4, 6), index, np.uint8))
    assert read().sweeps[0].values("DBZH")[0, 0] == chosen


def test_uncorrected_moments_are_a_flagged_fallback(file, read):
    for number, quantity in enumerate(["URHOHV", "UZDR", "UPHIDP"], start=2):
        add_plane(file, f"dataset1/data{number}", quantity, np.ones((4, 6), np.uint8))
    assert not read().sweeps[0].rhohv_is_raw
    del file["dataset1/data1"]
    (sweep,) = read().sweeps
    assert (set(sweep.moments), sweep.rhohv_is_raw) == ({"RHOHV", "ZDR", "PHIDP"}, True)


@pytest.mark.parametrize(
    ("codes", "what"),
    [
        (np.uint8([0, 255, 104]), {"gain": 0.5, "offset": -32.0, "undetect": 0.0, "nodata": 255.0}),
        (np.float32([np.nan, -5.5, 20]), {"nodata": np.nan, "undetect": -5.5}),
        (np.float32([-9999, 9.97e36, 20]), {}),
    ],
    ids=["both codes", "NaN as nodata", "undeclared fill values"],
)
def test_what_is_not_a_measurement_is_nan(file, read, codes, what):
    add_plane(file, "dataset1/data2", "DBZH", np.tile(codes, (4, 2)), **what)
    np.testing.assert_equal(read().sweeps[0].values("DBZH")[0, :3], [np.nan, np.nan, 20])


def test_the_most_local_attribute_wins(file, read):
    describe(file, "what", gain=7.0, offset=1.0)
    describe(file, "dataset1/what", gain=2.0, quantity="DBZH")
    file["dataset1/data2/data"] = np.full((4, 6), 10, np.uint8)
    (sweep,) = read().sweeps
    assert (sweep.values("DBZH")[0, 0], sweep.values("RHOHV")[0, 0]) == pytest.approx((21, 0.9))


def test_attributes_as_bytes_and_arrays(file, read):
    describe(
        file, "what", object=np.array([b"SCAN"]), source=np.array([b"RAD:NL51;PLC:nldhl"]), date=np.bytes_("20241217")
    )
    describe(file, "where", height=np.float32([50]))
    share = read()
    assert (share.site.id, share.site.altitude_m, share.time) == ("NL51", 50, NOON)


@pytest.mark.parametrize(
    ("how", "width"),
    [
        ({"beamwidth": 1.1}, 1.1),
        ({"beamwidth": 1.0, "beamwH": 0.9, "beamwV": 0.8}, 0.8),
        ({"beamwV": -512.0, "beamwidth": 1.0}, 1.0),
        ({"beamwidth": -512.0}, None),
    ],
)
def test_beam_width(file, read, how, width):
    describe(file, "how", **how)
    assert read().sweeps[0].beamwidth_deg == width


@pytest.mark.parametrize(("how", "noise"), [({"NEZH": -44.0}, -44), ({"NEZ": -40.0}, -40), ({"NEZ": 0.0}, None)])
def test_noise(file, read, how, noise):
    describe(file, "dataset1/how", **how)
    assert read().sweeps[0].noise_dbz_1km == noise


@pytest.mark.parametrize(("gain", "kept"), [(0.5, True), (1 / 254, False)])
def test_snr_only_in_decibels(file, read, gain, kept):
    add_plane(file, "dataset1/data2", "SNRH", np.full((4, 6), 80, np.uint8), gain=gain)
    assert ("SNRH" in read().sweeps[0].moments) == kept


@pytest.mark.parametrize(("nominal", "seconds"), [("120000", 0), ("120211", 90), ("085845", 90), ("", 90)])
@pytest.mark.parametrize("kind", ["SCAN", "PVOL"])
def test_a_lone_sweep_is_timed_by_its_volume_or_its_start(file, read, kind, nominal, seconds):
    describe(file, "what", object=kind, time=nominal)
    describe(file, "dataset1/how", scan_count=10)
    share = read()
    assert (share.timing, share.time, share.expected_sweeps) == ("sweep_start", NOON + timedelta(seconds=seconds), 10)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("WMO:07145", "frtra"),
        ("PLC:Nowhere,NOD:xxnow,WMO:07145", "xxnow"),
        ("WMO:01104", "01104"),
        ("WMO:00000,PLC:Røst Nord", "R-st-Nord-"),
        ("PLC:Nîmes", "Nimes"),
        ("NOD:../../a/b", "a-b"),
        ("", "4877n00201e"),
    ],
)
def test_radar_id(file, read, source, expected):
    describe(file, "what", source=source)
    assert re.sub("(?<=-)[0-9a-f]{8}$", "", read().site.id) == expected  # less the digest


def test_long_and_foreign_names_stay_short_and_distinct(file, read):
    ids = set()
    for name in ("x" * 500 + "1", "x" * 500 + "2", "Брянск", "Валдай", ".."):
        describe(file, "what", source=f"PLC:{name}")
        ids.add(read().site.id)
    assert len(ids) == 5
    assert all(len(name) <= 40 and name.replace("-", "").isalnum() and name.isascii() for name in ids)


@pytest.mark.parametrize(
    ("group", "attributes", "cause"),
    [
        ("what", {"object": "COMP"}, "ODIM object 'COMP'"),
        ("what", {"object": "ELEV"}, "RHI"),
        ("dataset1/what", {"product": "RHI"}, "RHI"),
        ("how", {"malfunc": "True"}, "malfunction"),
        ("dataset1/how", {"malfunc": "True"}, "malfunction"),
        ("where", {"lat": np.nan}, "position"),
        ("where", {"height": -9999.0}, "altitude"),
        ("dataset1/where", {"elangle": 200.0}, "elevation"),
        ("dataset1/where", {"rscale": 0.0}, "ranges"),
        ("dataset1/where", {"rstart": 500_000.0}, "ranges"),
        ("dataset1/what", {"startdate": "20190101"}, "dated 2024-12-17, but its sweeps 2019-01-01"),
        ("dataset1/data1/what", {"gain": 0.707 / 254}, "RHOHV cannot exceed 0.707"),
        ("dataset1/data1/what", {"gain": np.inf}, "scale"),
    ],
)
def test_refusals(file, path, group, attributes, cause):
    describe(file, group, **attributes)
    file.flush()
    assert cause in refusal(path)


@pytest.mark.parametrize("junk", ["19700101", "19820504"])
@pytest.mark.parametrize(
    ("group", "key", "time"), [("what", "date", "12:01:30"), ("dataset1/what", "startdate", "12:00:00")]
)
def test_a_date_from_a_reset_clock_gives_way_to_the_other(file, read, junk, group, key, time):
    describe(file, group, **{key: junk})
    assert {f"{t:%F %T}" for t in (read().time, read().sweeps[0].time)} == {f"2024-12-17 {time}"}


def test_no_possible_date(file, path):
    describe(file, "what", date="19700101")
    describe(file, "dataset1/what", startdate="19700101")
    file.flush()
    assert "time is impossible" in refusal(path)


@pytest.mark.parametrize(
    ("kind", "start_deg", "stop_deg", "azimuths_deg"),
    [
        ("AZIM", 90, 130, [95, 105, 115, 125]),
        ("AZIM", 340, 20, [345, 355, 5, 15]),
        ("SCAN", 90, 130, [95, 105, 115, 125]),
        ("SCAN", 182, 181, [45, 135, 225, 315]),
        ("AZIM", 0, 360, [45, 135, 225, 315]),
    ],
)
def test_sectors(file, read, kind, start_deg, stop_deg, azimuths_deg):
    describe(file, "what", object=kind)
    describe(file, "dataset1/where", startaz=start_deg, stopaz=stop_deg)
    assert read().sweeps[0].azimuth_deg.tolist() == azimuths_deg


def test_one_malfunctioning_sweep_is_left_out(file, read):
    add_scan(file, 2, elevation=3.0)
    describe(file, "dataset1/how", malfunc="True")
    assert [sweep.elevation_deg for sweep in read().sweeps] == [3]


def test_a_file_that_its_writer_still_locks(tmp_path):
    (path,) = write_odim(volume(), tmp_path)
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert len(read_one(path).sweeps) == 2


def test_round_trip(tmp_path):
    source = volume((0.8, 90.0))
    (path,) = write_odim(source, tmp_path)
    share = read_one(path)
    assert list(tmp_path.iterdir()) == [path]
    assert (share.site, share.time, share.timing) == (TRAPPES, NOON, "volume")
    for sweep, written in zip(share.sweeps, source.sweeps, strict=True):
        assert (sweep.elevation_deg, sweep.time) == (written.elevation_deg, written.time)
        assert (sweep.beamwidth_deg, sweep.noise_dbz_1km) == (1.1, -46)
        np.testing.assert_allclose([*sweep.range_m, *sweep.azimuth_deg], [*written.range_m, *written.azimuth_deg])
        for quantity, step in {"DBZH": 0.5, "RHOHV": 0.0005, "ZDR": 0.0625, "PHIDP": 0.1}.items():
            np.testing.assert_allclose(sweep.values(quantity), written.values(quantity), atol=step * 0.51)


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_data_in_another_file_is_refused(file, path, tmp_path, way):
    other = str(tmp_path / "other.h5")
    minimal_odim(other).close()
    name = "dataset1/data1/data"
    del file[name]
    if way == "link":
        file[name] = h5py.ExternalLink(other, name)
    elif way == "storage":
        file.create_dataset(name, (4, 6), np.uint8, external=[(other, 0, 24)])
    else:
        layout = h5py.VirtualLayout((4, 6), np.uint8)
        layout[:] = h5py.VirtualSource(other, name, (4, 6))
        file.create_virtual_dataset(name, layout)
    file.flush()
    assert "another file" in refusal(path)
