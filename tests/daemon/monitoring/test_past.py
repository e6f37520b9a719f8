"""The routes that answer for any time, on one real daemon whose consumer has deleted everything."""

import json
import shutil
from datetime import timedelta

import pytest

import meltwatch
from meltwatch.simulation.scene import Scene
from tests.daemon.feed import START, deliver, odim, volume
from tests.daemon.harness import Daemon


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The daemon after a restart, and its messages: 07:00, the same revised, and 07:05."""
    root = tmp_path_factory.mktemp("past #?")
    deliver(root / "model", [("a.csv", b"time,height_m\n2024-12-17T15:00Z,900\n2024-12-17T18:00Z,900\n")])
    with Daemon(root, model={"directory": "model"}) as daemon:
        daemon.start()
        for count, whole in enumerate([volume(0), volume(0, scene=Scene(flh_m=2100), rays=360), volume(1)], start=1):
            deliver(daemon.input, [odim(whole)])
            messages = daemon.wait_for_messages(count)
        daemon.stop()
        shutil.rmtree(daemon.spool)
        daemon.start().wait(lambda: daemon.metric("model_files_total", outcome="accepted"))
        yield daemon, messages


@pytest.mark.parametrize(
    ("query", "index"),
    [
        ("time=2024-12-17T07:00:05Z", 1),
        ("time=2024-12-17T06:59:30", 1),
        ("time=2024-12-17T08:04:30+01:00", 2),
        ("time=2024-12-17T07:04:30Z&tolerance_s=0", 1),
        ("time=2024-12-17T07:19:00Z", 2),
        ("max_age_s=1e30", 2),
    ],
)
def test_lookup_gives_the_whole_message_in_its_highest_revision(served, query, index):
    daemon, messages = served

    status, body = daemon.get(f"/lookup?radar=FRTRA&{query}")

    assert (status, json.loads(body)) == (200, messages[index])
    assert messages[1]["sectors"]


def test_lookup_of_a_silent_radar_gives_the_aged_then_the_model_estimate(served):
    daemon, messages = served
    last = messages[2]["best_estimate"]

    aged, model, nothing = (meltwatch.lookup(daemon.url, "frtra", START + timedelta(hours=h)) for h in (1, 9, 30))

    assert (aged.time, aged.status, aged.detail) == (START + timedelta(hours=1), "insufficient_data", "no_volume")
    assert (aged.flh_m, aged.best_estimate.source, aged.best_estimate.age_s) == (None, "persistence", 3300)
    assert aged.best_estimate.flh_m == pytest.approx(last["flh_m"], abs=20)
    assert aged.best_estimate.flh_sigma_m > last["flh_sigma_m"]
    assert (model.best_estimate.source, model.best_estimate.flh_m, bool(model.vpr)) == ("model", 900, True)
    assert (nothing, meltwatch.lookup(daemon.url, "unknown", START)) == (None, None)


@pytest.mark.parametrize(
    ("route", "named"),
    [
        ("/lookup", "radar should"),
        ("/lookup?radar=%3Cb%3E", "radar should"),
        ("/lookup?radar=frtra&time=1734418800", "time should"),
        ("/lookup?radar=frtra&time=07:00", "time should"),
        ("/lookup?radar=frtra&time=0001-01-01T00:00", "time should"),
        ("/lookup?radar=frtra&max_age_s=nan", "max_age_s should"),
        ("/lookup?radar=frtra&tolerance_s=-1", "tolerance_s should"),
        ("/lookup?radar=frtra&tme=2024-12-17T07:00", "unknown parameter"),
        ("/cycles?time=25:00", "time should"),
    ],
)
def test_a_wrong_parameter_is_named(served, route, named):
    status, body = served[0].get(route)

    assert (status, named in body) == (400, True)


def test_a_time_without_a_record_says_so(served):
    assert "No cycle near 2024-12-10 14:05 UTC is on record" in served[0].page("/cycles?time=2024-12-10T14:05")
