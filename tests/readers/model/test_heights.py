import gzip
import pickle
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from meltwatch.errors import InputError
from meltwatch.radar import Site
from meltwatch.readers.model.heights import ModelSeries, model_height_m, read_model_file
from tests.readers.samples import NOON, TRAPPES, saved

MONTANCY = Site("frmtc", 47.3686, 7.019, 913)


def at(hours):
    return NOON + timedelta(hours=hours)


def series(run, heights, site_id=None):
    return ModelSeries(site_id, at(run), tuple(map(at, heights)), tuple(heights.values()))


def text(*leads):
    lines = ["GRILLE GLOB05 INTERPOLATION 2 MODELE PPERO PARAMETRE ALTITUDE"]
    for index, points in enumerate(leads):
        lines.append(f" NIVEAU ISO_0 0 ECHEANCE {index * 3}.0 DATE 20241217120000 NB_POINTS {len(points)}")
        lines += [f" LONGITUDE {east} LATITUDE {north} VALEUR {height}" for east, north, height in points]
    return ("\n".join(lines) + "\n").encode()


@pytest.mark.parametrize(
    ("hours", "expected"),
    [(0, 1000), (1, 1100), (-0.5, 1000), (-0.6, None), (3.4, 1300), (4, None), (6, None), (15, None), (30.5, 500)],
)
def test_linear_in_time_but_not_over_holes_or_ends(hours, expected):
    run = series(0, {0: 1000, 3: 1300, 6: None, 9: 900, 30: 500})
    assert model_height_m([run], TRAPPES, at(hours)) == pytest.approx(expected)


def test_the_newest_run_that_spans_the_time_wins():
    runs = [series(-6, {-6: 500, 6: 500}), series(0, {0: 800}), series(0, {3: 1100}), series(1, {1: 9, 2: 9}, "other")]
    for order in (runs, runs[::-1]):
        assert [model_height_m(order, TRAPPES, at(hours)) for hours in (-0.25, 1.5, 5)] == [500, 950, 500]


def test_single_analyses_are_joined():
    assert model_height_m([series(0, {0: 1000}), series(6, {6: 1600})], TRAPPES, at(1)) == pytest.approx(1100)
    assert model_height_m([], TRAPPES, NOON) is None


def test_csv_with_and_without_a_radar(tmp_path):
    rows = b"time,height,radar\n2024-12-17T12:00Z,1000,7145\n2024-12-17T12:00Z,2000,\n2024-12-17T15:00Z,-999,frtra\n"
    read = pickle.loads(pickle.dumps(read_model_file(saved(tmp_path, gzip.compress(rows)), [])))
    assert [model_height_m(read, site, NOON) for site in (TRAPPES, MONTANCY)] == [1000, 2000]
    assert model_height_m(read, TRAPPES, at(3)) is None


def test_text_favours_near_points_and_has_no_level_under_the_ground(tmp_path):
    points = [(2000, 48750, 1000), (2500, 48750, 2000), (2010, 48770, -9999), (5000, 48750, 6000)]
    read = read_model_file(saved(tmp_path, text(points, [])), [TRAPPES, MONTANCY])
    assert [one.site_id for one in read] == ["frtra"]
    assert 1000 < model_height_m(read, TRAPPES, NOON) < 1020
    assert model_height_m(read, TRAPPES, at(2)) is None


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (text([(2000, 48750, 1234)])[:-3], "truncated"),
        (text([(2000, 48750, 1234)]).replace(b"POINTS 1", b"POINTS 2"), "truncated"),
        (text([(2000, 48750, 1234)]).replace(b"ISO_0", b"ISO_M10"), "line 2: expected a lead time"),
        (b"time,height\n2024-12-17T12:00Z,1.2\n", "height_km"),
        (b"time,height\n2024-12-17T12:00Z,900\n2024-12-17T12:00Z,800\n", "line 3 gives a second height"),
        (b"hello", "no header"),
        (b"", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        read_model_file(saved(tmp_path, data), [TRAPPES])


def test_real_text(radar_dir):
    (path,) = radar_dir.glob("model-iso0/*.txt")
    (one,) = read_model_file(path, [TRAPPES, MONTANCY])
    assert (one.site_id, one.run, len(one.times)) == ("frmtc", datetime(2021, 1, 13, 12, tzinfo=UTC), 9)
    assert one.heights_m[0] == pytest.approx(828, abs=50)  # the nearest point's


def test_real_grib(radar_dir):
    pytest.importorskip("eccodes")
    (path,) = radar_dir.glob("model-iso0/*.grib")
    read = read_model_file(path, [TRAPPES, Site("KTLX", 35.3, -97.3, 389)])
    assert [one.site_id for one in read] == ["frtra"]
    assert model_height_m(read, TRAPPES, datetime(2021, 1, 14, 12, tzinfo=UTC)) == pytest.approx(1901, abs=5)
    assert len(pickle.dumps(read)) < 1000


def grib2(level_type, height_m):
    eccodes = pytest.importorskip("eccodes")
    message = eccodes.Message(eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2"))
    message.set({"parameterCategory": 3, "parameterNumber": 5, "typeOfFirstFixedSurface": level_type})
    message.set({"dataDate": 20241217, "dataTime": 1200})
    message.set_array("values", np.full(message["numberOfDataPoints"], height_m))
    return message.get_buffer()


def test_grib2_among_other_fields(tmp_path, capfd):
    site, other = replace(TRAPPES, latitude_deg=48.1), grib2(1, 100.0)
    assert model_height_m(read_model_file(saved(tmp_path, grib2(4, 1500.0) + other), [site]), site, NOON) == 1500
    for data, cause in ((other, "no height of the 0 °C level"), (other[:-20], "truncated")):
        with pytest.raises(InputError, match=cause):
            read_model_file(saved(tmp_path, data), [site])
    assert capfd.readouterr() == ("", "")


def test_grib_without_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(InputError, match=r"meltwatch\[grib\]"):
        read_model_file(saved(tmp_path, b"GRIB\0\0\0\2"), [TRAPPES])
