"""Every real file, and our readers against Py-ART's and xradar's."""

import gzip
import json
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from meltwatch.readers.radar import from_object
from tests.readers.samples import assert_same_sweeps, read_one, refusal, saved

pytestmark = pytest.mark.filterwarnings("ignore")
read_once = cache(read_one)


@pytest.fixture(scope="module", autouse=True)
def _forget_volumes():
    yield
    read_once.cache_clear()


def first(radar_dir, pattern):
    return min(radar_dir.glob(pattern))


@pytest.mark.parametrize("cases", ["radar_dir", "hard_weather_dir"])
def test_every_case_has_rhohv_from_one_radar(request, cases, capfd):
    folder = request.getfixturevalue(cases)
    for case in json.loads((folder / "cases.json").read_text()):
        shares = [read_once(path) for path in (folder / case["case"]).iterdir()]
        sweeps = [sweep for share in shares for sweep in share.sweeps]
        assert len({share.site for share in shares}) == 1, case["case"]
        assert {f"{share.time:%Y%m%d}" for share in shares} == {case["case"][-8:]}
        assert any((s.values("RHOHV") > 0.95).any() for s in sweeps if "RHOHV" in s.moments), case["case"]
        assert all(
            type(moment.codes) in (np.ndarray, np.ma.MaskedArray) for s in sweeps for moment in s.moments.values()
        )
    assert capfd.readouterr() == ("", "")


def test_files_without_rhohv_parse(radar_dir):
    shares = [read_one(path) for path in (radar_dir / "no-rhohv").iterdir()]
    assert {"frtra", "frave", "frniz"} < {share.site.id for share in shares}
    assert {quantity for share in shares for sweep in share.sweeps for quantity in sweep.moments} == {"DBZH"}


@pytest.mark.parametrize("pattern", ["ch-mals-*/*", "be-helchteren-*/20200207130000*"])
def test_files_per_moment_agree_on_their_volume(radar_dir, pattern):
    shares = [read_once(path) for path in radar_dir.glob(pattern)]
    assert len(shares) == 3
    assert len({(s.site, s.time, s.timing, tuple(x.elevation_deg for x in s.sweeps)) for s in shares}) == 1


@pytest.mark.parametrize(
    ("pattern", "opener"),
    [
        ("be-helchteren-*/*rhohv*", "odim"),
        ("dk-bornholm-*/*", "odim"),
        ("se-angelholm-*/*", "odim"),
        ("de-protzel-*/*", "odim"),
        ("au-terrey-*/*", "odim"),
        ("no-rhohv/T_PAZA63*", "odim"),
        ("ch-albis-20210713/*012.nc", "cfradial1"),
        ("ch-mals-*/*ZDR*", "rainbow"),
        ("de-boxpol-*/*", "gamic"),
    ],
)
def test_against_xradar(radar_dir, pattern, opener):
    import xradar

    path = first(radar_dir, pattern)
    with getattr(xradar.io, f"open_{opener}_datatree")(str(path)) as tree:
        assert_same_sweeps(read_once(path).sweeps, from_object(tree).sweeps)


@pytest.mark.parametrize(("pattern", "opener"), [("us-klot-*/*", "nexradlevel2"), ("co-corozal-*/*", "iris")])
def test_no_data_codes_that_xradar_decodes_are_masked(radar_dir, pattern, opener):
    import xradar

    path = first(radar_dir, pattern)
    with getattr(xradar.io, f"open_{opener}_datatree")(str(path), sweep=[0]) as tree:
        theirs = from_object(tree)
    ours = read_once(path)
    assert ours.site == theirs.site
    for quantity in ("DBZH", "RHOHV", "ZDR", "PHIDP"):
        one, other = (v.sweeps[0].values(quantity, slice(ours.sweeps[0].range_m.size)) for v in (ours, theirs))
        assert np.isnan(other).mean() == pytest.approx(np.isnan(one).mean(), abs=0.002), quantity
        assert np.nanmean(other) == pytest.approx(np.nanmean(one), rel=0.01), quantity


@pytest.mark.parametrize("pattern", ["ch-albis-20210713/*012.nc", "us-klot-*/*", "co-corozal-*/*"])
def test_against_pyart(radar_dir, pattern):
    import pyart

    path = first(radar_dir, pattern)
    ours, theirs = read_once(path), from_object(pyart.io.read(str(path)))
    assert (ours.site.id, ours.sweeps[0].time) == (theirs.site.id, theirs.sweeps[0].time)
    assert ours.sweeps[0].beamwidth_deg == theirs.sweeps[0].beamwidth_deg
    assert_same_sweeps(ours.sweeps, theirs.sweeps)


def test_split_cuts_give_each_tilt_once(radar_dir):
    sweeps = read_once(first(radar_dir, "us-klbb-*/*")).sweeps
    assert [round(s.elevation_deg, 1) for s in sweeps] == [0.5, 1.5, 2.4, 3.4, 4.3, 6.0, 9.9, 14.6, 19.5]
    assert all(s.moments["RHOHV"].codes.dtype == np.uint8 for s in sweeps)


def test_nexrad_keeps_reflectivity_beyond_the_reach_of_rhohv(radar_dir):
    sweep = read_once(first(radar_dir, "us-klbb-*/*")).sweeps[0]
    far = sweep.range_m > 301_000
    assert (np.isfinite(sweep.values("DBZH")[:, far]).any(), np.isnan(sweep.values("RHOHV")[:, far]).all()) == (
        True,
        True,
    )


def test_nexrad_cut_inside_a_record_gives_the_rays_before(radar_dir, tmp_path):
    data = first(radar_dir, "us-klot-*/*").read_bytes()
    share = read_one(saved(tmp_path, gzip.compress(data[:1_200_000], 1)))
    assert (share.timing, len(share.sweeps)) == ("volume", 1)
    assert 0 < share.sweeps[0].azimuth_deg.size < 720


def test_iris_altitude_is_the_antennas(radar_dir):
    assert read_once(first(radar_dir, "co-corozal-*/*")).site.altitude_m == 143


@pytest.mark.parametrize("pattern", ["co-*/*", "ch-mals-*/*", "de-boxpol-*/*", "ch-albis-20210713/*", "us-klot-*/*"])
@pytest.mark.parametrize("size", [30, 100_000])
def test_truncated_library_formats(radar_dir, tmp_path, capfd, pattern, size):
    assert "truncated" in refusal(saved(tmp_path, first(radar_dir, pattern).read_bytes()[:size]))
    assert capfd.readouterr() == ("", "")


def test_pyart_prints_no_banner(radar_dir, monkeypatch):
    monkeypatch.delenv("PYART_QUIET", raising=False)
    code = "import sys, pathlib, meltwatch.readers.radar as r; r.read_file(pathlib.Path(sys.argv[1]))"
    done = subprocess.run([sys.executable, "-c", code, first(radar_dir, "co-*/*")], capture_output=True, check=True)
    assert (done.stdout, done.stderr) == (b"", b"")
