"""`lookup` on a spool folder, and the programs in the docs."""

import contextlib
import re
import sqlite3
import subprocess
import sys
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import cftime
import numpy as np
import pytest

from meltwatch import InputError, UsageError
from meltwatch.daemon.publishing.spool import latest_name, message_name
from meltwatch.lookups import spool as spool_module
from meltwatch.lookups.client import lookup
from tests.analysis.messages import message
from tests.daemon.feed import START

DOCS = Path(__file__).parents[2] / "docs"
ASKING = re.search(r"```python\n(.*?)```", (DOCS / "lookup.md").read_text(), re.DOTALL)[1]
CONSUMING = re.search(r"## Consuming the spool.*?```python\n(.*?)```", (DOCS / "message.md").read_text(), re.DOTALL)[1]


def publish(spool, *messages):
    for one in messages:
        for name in (message_name(one), latest_name(one.radar.id)):
            (spool / name).parent.mkdir(parents=True, exist_ok=True)
            (spool / name).write_text(one.model_dump_json())


@pytest.fixture
def spool(tmp_path):
    """Volumes at 07:00, in three revisions, and at 07:05; and two other radars'."""
    revisions = (message(0, 1000 + n, revision=n, best_m=1500 + n) for n in (1, 10, 2))
    others = (message(0, 3000, revision=11, id=name) for name in ("frabb", "frtra-2"))
    publish(tmp_path / "var" / "spool", *revisions, message(1, 2000), *others)
    return tmp_path / "var" / "spool"


@pytest.mark.parametrize(
    ("after_s", "limits", "flh_m"),
    [
        (0, {}, 1010),
        (5, {}, 1010),
        (-60, {}, 1010),
        (-61, {}, None),
        (239, {}, 1010),
        (295, {}, 2000),
        (295, {"tolerance_s": 0}, 1010),
        (0, {"tolerance_s": 600}, 1010),
        (150, {"tolerance_s": 600}, 1010),
        (1200, {}, 2000),
        (1201, {}, None),
        (1201, {"max_age_s": 3600}, 2000),
        (5, {"max_age_s": 0}, 1010),
        (100, {"max_age_s": 0}, None),
    ],
)
def test_the_nearest_volume_within_the_limits_in_its_highest_revision(spool, after_s, limits, flh_m):
    found = lookup(spool, "frtra", START + timedelta(seconds=after_s), **limits)
    assert (found and found.flh_m) == flh_m


@pytest.mark.parametrize(
    "time",
    [
        "2024-12-17T07:00:05Z",
        "2024-12-17 07:00",
        "20241217T070005Z",
        "2024-12-17T08:00+01:00",
        START.replace(tzinfo=None),
        START.astimezone(timezone(timedelta(hours=-6))),
        np.datetime64("2024-12-17T07:00:05.123456789"),
        cftime.DatetimeGregorian(2024, 12, 17, 7, 0, 5),
    ],
)
def test_times_as_programs_hold_them(spool, time):
    assert lookup(str(spool), "frtra", time).time == START


def test_the_default_time_is_now(spool):
    assert lookup(spool, "frtra") is None
    publish(spool, message(0, 1234).model_copy(update={"time": datetime.now(UTC)}))
    assert lookup(spool, "frtra").flh_m == 1234


def test_latest_answers_when_a_consumer_deletes_files_after_they_were_listed(spool, monkeypatch):
    listed = list(spool_module._listed(spool / "messages", "frtra"))
    monkeypatch.setattr(spool_module, "_listed", lambda *_: listed)
    for path in (spool / "messages").iterdir():
        path.unlink()
    assert lookup(spool, "frtra", "2024-12-17T07:06").flh_m == 2000
    assert lookup(spool, "frtra", START) is None


def test_foreign_files_are_passed_over_and_a_damaged_message_is_named(spool):
    for name in ("frtra_notes.json", "frtra_20241399T070000Z_r1.json", "frtra_20241217T070000Z_r11.json.bak"):
        (spool / "messages" / name).touch()
    assert lookup(spool, "FRTRA", START).revision == 10
    assert lookup(spool, "frbol", START) is None
    (spool / "messages" / "frtra_20241217T070000Z_r11.json").write_text("{")
    with pytest.raises(InputError, match=r"r11\.json: not a meltwatch message"):
        lookup(spool, "frtra", START)


def test_wrong_sources_and_arguments_are_named(spool):
    for source, cause in [(spool / "absent", "no such folder"), (spool / "messages", "not a spool")]:
        with pytest.raises(InputError, match=cause):
            lookup(source, "frtra", START)
    wrong = [("radar", "../frtra"), ("radar", 7145), ("time", "2024-12-17"), ("time", 1734418800), ("time", "noon")]
    wrong += [("max_age_s", -1), ("tolerance_s", float("nan")), ("source", f"file://{spool}")]
    for name, value in wrong:
        with pytest.raises(UsageError, match=f"{name} should be"):
            lookup(**{"source": spool, "radar": "frtra", "time": START, name: value})


def test_documented_consumer_keeps_the_highest_revision(spool, tmp_path):
    def consume():
        subprocess.run([sys.executable, "-c", CONSUMING], cwd=tmp_path, check=True)
        assert not any((spool / "messages").iterdir())
        with contextlib.closing(sqlite3.connect(tmp_path / "heights.sqlite")) as db:
            return db.execute("SELECT revision, flh_m FROM heights WHERE radar = 'frtra' ORDER BY time").fetchall()

    assert consume() == [(10, 1510), (1, None)]
    publish(spool, message(0, 900, revision=3, best_m=900), message(1, 2100, revision=2, best_m=2100))
    assert consume() == [(10, 1510), (2, 2100)]
