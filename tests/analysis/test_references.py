"""From a CSV to 0 °C heights."""

from datetime import timedelta

import pytest

from meltwatch.analysis.evaluation.crossing import Level, split_profiles, zero_crossing
from meltwatch.analysis.evaluation.references import read_references
from meltwatch.errors import InputError
from tests.daemon.feed import START

PLAIN = """time,flight,lat,lon,altitude,temperature
2024-12-17T07:00Z,A,48.7,2.3,914.4,5
2024-12-17T07:00Z,B,49.1,2.6,3048,-10
2024-12-17T07:02Z,A,48.8,2.4,1524,-15
2024-12-17T07:02Z,B,49.0,2.5,2438.4,10
"""


def read(tmp_path, content):
    (tmp_path / "reference.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_references(tmp_path / "reference.csv")


@pytest.mark.parametrize(
    ("temperatures_c", "height_m"),
    [
        ({0: 6, 500: 3, 1000: -1}, 875),
        ({0: 2, 400: -2, 800: 1, 1200: 3, 1600: -1, 2000: -4}, 1500),
        ({0: -3, 500: 2, 1000: -2}, 750),
        ({0: 2, 500: 0, 800: 0, 1200: -3}, 500),
        ({0: 6, 900: -3, 30_000: -40, 48_000: 2}, 600),
        ({0: -1, 500: -4}, None),
        ({0: 2, 400: -2, 800: 1}, None),
        ({0: 6, 1500: -4}, None),
    ],
    ids=["one", "several", "warm nose", "isothermal", "stratopause", "all cold", "ends warm", "levels far apart"],
)
def test_the_crossing_is_the_top_of_the_highest_warm_layer(temperatures_c, height_m):
    found = zero_crossing([Level(0, *level) for level in reversed(temperatures_c.items())])
    assert (found and found.height_m) == pytest.approx(height_m)


@pytest.mark.parametrize(
    ("reports", "lengths"),
    [
        ([(0, 100), (0, 3000), (300, 100), (300, 3000)], [2, 2]),
        ([(0, 100), (0, 600), (60, 1100), (60, 1600), (120, 1550), (180, 2500)], [6]),
        ([(0, 100), (60, 1000), (120, 2000), (180, 1200), (240, 300)], [3, 2]),
        ([(0, 100), (60, 1000), (900, 2000)], [2, 1]),
    ],
    ids=["two soundings", "one climb", "up and down", "pause"],
)
def test_reports_are_cut_into_profiles(reports, lengths):
    assert [len(profile) for profile in split_profiles([Level(*report, 0) for report in reports])] == lengths


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        (
            "Relevés d'avions\nDate;Heure (TU);Vol;Latitude (°N);Longitude (°E);Altitude (ft);Température (K)\n"
            "17/12/2024;07:02;é;48,8;2,4;5000;258,15\n17/12/2024;07:00;é;48,7;2,3;3000;278,15\n"
            "17/12/2024;07:01;é;48,7;2,3;4000;-9999\n"
            "17/12/2024;07:00;è;49,1;2,6;10 000;263,15\n17/12/2024;07:02;è;49;2,5;8000;283,15\n"
        ).encode("latin-1"),
    ],
    ids=["plain", "semicolons", "french"],
)
def test_interleaved_aircraft_however_saved(tmp_path, content):
    climb, descent = read(tmp_path, content).points
    assert (climb.time - START, climb.height_m, climb.position_deg) == (timedelta(seconds=30), 1066.8, (48.7, 2.3))
    assert (descent.time - START, descent.height_m) == (timedelta(seconds=60), 2743.2)


def test_a_named_freezing_level_wins_over_a_temperature(tmp_path):
    found = read(
        tmp_path, "time,altitude,temp,Freezing level (km)\n2024-12-17T07:00,168,8,1.5\n2024-12-17T08:00,168,9,\n"
    )
    assert (found.kind, [point.height_m for point in found.points], found.unusable) == ("heights", [1500], 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,height,temp\nT,100,280\nT,900,270", "as in temperature_k"),
        ("time,height\nT,1.5", "as in height_km"),
        ("time,height,temp_outside\nT,100,5\nT,900,-1", 'is "temp_outside" the air temperature'),
        ("time,height,tmpc\nT,100,5\nT,2900,-1", "line 3 .* add a column named temperature"),
        ("time,height,temperature\nT,1500,8", "name their column freezing_level"),
        ("time,height,lat\nT,1500,48", "both columns"),
        ("time,height,station latitude,station longitude\nT,1500,48,2", 'is "station latitude" a position'),
        ("time,height,temp\nT,100,5\nT,900,-1\nT,100,12", "lines 2 and 4 .* flight or station"),
        ("time,height,temp,lat,lon\nT,100,5,48,2\nT,900,-1,44,2", "lines 2 and 3 .* flight or station"),
    ],
)
def test_an_ambiguity_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"reference\.csv: .*{cause}"):
        read(tmp_path, content.replace("T,", "2024-12-17T07:00,"))
