import json
import math
import sys
from pathlib import Path

import pytest

from meltwatch.analysis.answers import read_answers
from meltwatch.analysis.table import to_row, write_table
from meltwatch.daemon.publishing.spool import latest_name, message_name
from meltwatch.readers import limits
from tests.analysis.messages import json_lines, message
from tests.readers.soundings import made_up

MESSAGES = [message(0, 2100), message(1, 1900), message(2, None, best_m=1850), message(3, 1800, revision=10)]
HEIGHTS = """time,height,lat,lon
2024-12-17T06:29Z,2000,48.7,2.0
2024-12-17T06:59Z,2000,48.7,2.0
2024-12-17T07:06Z,2000,48.7,3.0
2024-12-17T07:06Z,500,48.7,3.5
2024-12-17T07:09Z,1800,48.7,2.0
2024-12-17T07:40Z,1500,48.7,2.0
"""
# The first is too early, the fourth 109 km away, and the fifth meets no detection: errors of +100, -100 and +300 m.
EXPECTED = {"count": 3, "bias_m": 100, "rmse_m": round(math.sqrt(110_000 / 3)), "correlation": 0.756}
EXPECTED |= {"within_two_sigmas": 0}


@pytest.fixture
def evaluate(meltwatch, tmp_path):
    def run(*words, heights=HEIGHTS):
        (tmp_path / "heights.csv").write_text(heights)
        return meltwatch("evaluate", *words, "--reference", tmp_path / "heights.csv")

    return run


@pytest.fixture
def lines(tmp_path):
    return json_lines(tmp_path / "messages.jsonl", MESSAGES)


def spool(path):
    files = {message_name(each): each for each in [*MESSAGES[:-1], message(3, 900, revision=9)]}
    files |= {latest_name("frtra"): MESSAGES[-1], "tmp/staged": message(3, 700, revision=11)}
    for name, each in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_text(each.model_dump_json())


def table(path):
    write_table(path, map(to_row, MESSAGES))


def resaved_table(path):
    table(path)
    text = path.read_text().replace(",", ";").replace("48.7", "48,7").replace("2.0", "2,0")
    path.write_text(text.replace("2024-12-17T", "17/12/2024 ").replace(":00Z", ""), encoding="utf-8-sig")


def table_with_blank_rows(path):
    table(path)
    path.write_bytes(path.read_bytes() + b"  \r\n,,,\r\n")


SOURCES = {
    "spool": spool,
    "revised.jsonl": lambda path: json_lines(path, [*reversed(MESSAGES), message(3, 900, revision=2)]),
    "indented.json": lambda path: path.write_text("\n".join(m.model_dump_json(indent=2) for m in MESSAGES), "utf-16"),
    "table.csv": table,
    "table.parquet": table,
    "blank rows.csv": table_with_blank_rows,
    "resaved.csv": resaved_table,
}


@pytest.mark.parametrize("name", SOURCES)
def test_each_source_gives_the_scores_of_the_last_revisions(tmp_path, evaluate, name):
    SOURCES[name](tmp_path / name)
    status, out, err = evaluate(tmp_path / name, "--json")
    result = json.loads(out)
    assert (status, err, result["schema"], result["volumes"]) == (0, "", "meltwatch.evaluation/1", 4)
    scores = result["radars"]["frtra"]
    assert (scores["flh"], scores["matched"], scores["detection_rate"]) == (EXPECTED, 4, 0.75)
    assert scores["best_estimate"] == {
        "count": 1,
        "bias_m": 50,
        "rmse_m": 50,
        "correlation": None,
        "within_two_sigmas": 1,
    }


def test_the_first_release_s_table_has_no_size_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 100)
    path = Path(__file__).parents[1] / "released" / "3f614d6" / "table.csv"
    assert len(read_answers([str(path)], pytest.fail, lambda *progress: None)) == 3


def test_the_table_and_the_figure(tmp_path, evaluate, lines):
    status, out, _ = evaluate(lines, "--figure", tmp_path / "series.svg")
    assert status == 0
    assert out.splitlines()[2].split() == ["frtra", "flh_m", "3", "+100", "191", "0.756", "75%", "0%"]
    assert "n = 3: bias +100 m, RMSE 191 m" in (tmp_path / "series.svg").read_text()


@pytest.mark.parametrize(
    ("option", "value", "matched"), [("--window-min", 31, 5), ("--window-min", 1, 3), ("--distance-km", 70, 3)]
)
def test_the_limits_can_be_set(evaluate, lines, option, value, matched):
    assert json.loads(evaluate(lines, "--json", option, value)[1])["overall"]["matched"] == matched


def test_each_radar_gets_the_references_near_it(tmp_path, evaluate, lines):
    east = json_lines(tmp_path / "east.jsonl", [message(1, 600, id="east", longitude_deg=4.6)])
    result = json.loads(evaluate(lines, east, "--json")[1])
    assert (result["radars"]["east"]["flh"]["count"], result["radars"]["east"]["flh"]["bias_m"]) == (1, 100)
    assert result["overall"]["flh"]["count"] == 4


def test_snow_down_to_the_antenna_is_no_miss_but_can_be_a_false_alarm(evaluate, lines):
    heights = "time,height\n2024-12-17T07:00Z,2000\n2024-12-17T07:05Z,0\n2024-12-17T07:10Z,100\n"
    scores = json.loads(evaluate(lines, "--json", heights=heights)[1])["overall"]
    assert (scores["detection_rate"], scores["below_antenna"], scores["false_alarms"]) == (1, 2, 1)


@pytest.fixture
def soundings(tmp_path):
    """At 07:00 and 07:15, both with 0 °C at 2600 m."""
    (tmp_path / "soundings").mkdir()
    for minute in ("00", "15"):
        text = made_up.meteofrance().replace("20241216231500", f"2024121707{minute}00")
        (tmp_path / "soundings" / f"{minute}.csv").write_text(text)
    return sorted((tmp_path / "soundings").iterdir())


def test_both_heights_are_scored_against_both_crossings_by_their_own_sigmas(tmp_path, meltwatch, soundings):
    lines = json_lines(tmp_path / "m.jsonl", [message(0, 2520, best_m=2510), message(3, 2510, best_m=2340)])
    status, out, _ = meltwatch("evaluate", lines, "--reference", *soundings)
    rows = [line.split() for line in out.splitlines() if line.startswith("frtra")]
    assert status == 0
    assert [(row[1], row[-1]) for row in rows] == [
        *(("flh_m", "50%"), ("best_estimate", "50%")),
        *(("flh_m", "0%"), ("best_estimate", "50%")),
    ]
    assert [int(row[3]) for row in rows] == pytest.approx([-85, -175, 258, 168], abs=3)
    assert "15.csv: Météo-France CSV\n  time: date\n  height: geop\n  temperature: t\n  humidity: td\n" in out


@pytest.mark.parametrize(
    "words", ["M --reference A --reference B", "M --reference A B", "--reference A --reference B M", "M --reference F"]
)
def test_several_references_however_given(meltwatch, lines, soundings, words):
    paths = {"M": lines, "A": soundings[0], "B": soundings[1], "F": soundings[0].parent}
    status, out, _ = meltwatch("evaluate", "--json", *(paths.get(word, word) for word in words.split()))
    result = json.loads(out)
    assert (status, result["references_with_wet_bulb"], result["overall"]["wet_bulb"]["flh"]["count"]) == (0, 2, 2)
    assert result["reference_files"][0]["files"] == list(map(str, soundings))


def test_a_bad_reference_is_named_and_the_rest_count(meltwatch, lines, soundings):
    soundings[0].write_text("")
    status, out, err = meltwatch("evaluate", lines, "--json", "--reference", *soundings)
    assert (status, json.loads(out)["references"], err) == (1, 1, f"meltwatch: {soundings[0]}: the file is empty\n")
    assert meltwatch("evaluate", lines, "--reference", soundings[0]) == (1, "", err)
    assert meltwatch("evaluate", "--reference", soundings[1])[0] == 2


def test_no_match_says_why(evaluate, lines):
    status, out, err = evaluate(lines, "--json", heights="time,height\n2023-01-01T00:00Z,900\n")
    assert (status, json.loads(out)["overall"]["flh"]["bias_m"]) == (1, None)
    assert "references run from 2023-01-01T00:00:00Z" in err


def test_bad_messages_are_named_and_the_rest_count(tmp_path, evaluate, lines):
    lines.write_text(lines.read_text() + '{"schema": "meltwatch.melting-layer/1", "rad')
    table(tmp_path / "newer.csv")
    (tmp_path / "newer.csv").write_text((tmp_path / "newer.csv").read_text().replace("table/1", "table/2"))
    (tmp_path / "cut.parquet").write_bytes(b"PAR1 and no more")
    others = [tmp_path / name for name in ("newer.csv", "cut.parquet", "heights.csv", "absent")]
    status, out, err = evaluate(lines, *others, "--json")
    assert (status, json.loads(out)["overall"]["flh"]) == (1, EXPECTED)
    for cause in (
        "jsonl: line 5: Invalid JSON",
        "table/2",
        "cut.parquet: damaged",
        "holds no meltwatch",
        "no such file",
    ):
        assert cause in err


@pytest.mark.parametrize("words", [("--window-min", "-1"), ("--distance-km", "nan"), ("--figure", "series.gif")])
def test_bad_usage(evaluate, lines, words):
    assert evaluate(lines, *words)[:2] == (2, "")


def test_parquet_without_its_extra(tmp_path, evaluate, monkeypatch):
    table(tmp_path / "table.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    status, _, err = evaluate(tmp_path / "table.parquet")
    assert status == 2
    assert "meltwatch[parquet]" in err
