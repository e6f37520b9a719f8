"""One cycle, one message, for files as they really arrive."""

import csv
import json
import random
import time
from datetime import timedelta

import pytest

from meltwatch.cli import main
from meltwatch.config import Config
from meltwatch.volumes.batch import group_shares
from meltwatch.volumes.loading import load, survey
from tests.daemon.feed import deliver
from tests.daemon.harness import Daemon
from tests.readers.radar.writers import iris_file, nexrad_chunks, rainbow_file
from tests.readers.samples import NOON, cycle, saved

LOW, MIDDLE, HIGH = (0.5,), (1.5, 3.0), (6.0, 9.0)


def at(seconds):
    return NOON + timedelta(seconds=seconds)


def groups_of(folder, files):
    """In no order by name, since a file's name says nothing here."""
    files = dict(files) if isinstance(files, dict) else {f"{n * 7 % 5}-{n}": data for n, data in enumerate(files)}
    refs = [ref for name, data in files.items() for ref in survey(str(saved(folder, data, name))).shares]
    return group_shares(refs, Config(), lambda problem: pytest.fail(str(problem)))


def outline(groups):
    """Seconds after noon, sweeps, and whether complete."""
    return [((g.key.time - NOON).total_seconds(), len(load(g).volume.sweeps), g.complete) for g in groups]


def tasks(names, start_s, parts=1, step_s=130):
    steps = enumerate(zip(names, (MIDDLE, HIGH, (12.0, 20.0)), strict=False))
    return [iris_file(cycle(tilts, at(start_s + n * step_s)), name, parts=parts) for n, (name, tilts) in steps if name]


def test_sub_tasks_join_across_the_clock(tmp_path):
    files = [data for start_s in (200, 800) for data in tasks(["VOL_A", "VOL_B", "VOL_C"], start_s, parts=3)]
    assert outline(groups_of(tmp_path, files)) == [(200, 6, True), (800, 6, True)]


@pytest.mark.parametrize(
    ("names", "found"), [(["VOL_A", "", "VOL_C"], (0, 4, False)), (["", "VOL_B", "VOL_C"], (130, 4, False))]
)
def test_a_lost_sub_task_shows(tmp_path, names, found):
    assert outline(groups_of(tmp_path, tasks(names, 0, parts=3))) == [found]


def test_sub_tasks_that_are_not_counted_are_complete_only_beside_other_cycles(tmp_path):
    assert outline(groups_of(tmp_path, tasks(["VOL_A", "VOL_B"], 0))) == [(0, 4, False)]
    files = [*tasks(["VOL_A", "VOL_B"], 0), *tasks(["VOL_A"], 300), *tasks(["VOL_A", "VOL_B"], 600)]
    assert outline(groups_of(tmp_path, files)) == [(0, 4, True), (300, 2, False), (600, 4, True)]


def test_separate_tasks_of_one_schedule(tmp_path):
    files = [iris_file(cycle(LOW, at(start_s)), "SURV") for start_s in (10, 610)]
    files += [*tasks(["PRECA", "PRECB"], 200), *tasks(["PRECA"], 800)]
    assert outline(groups_of(tmp_path, files)) == [(0, 5, True), (600, 3, False)]


def test_one_task_repeated_quickly_is_a_volume_each_time(tmp_path):
    files = [iris_file(cycle(MIDDLE, at(start_s))) for start_s in (0, 100, 200)]
    files[1] = iris_file(cycle(MIDDLE, at(100)), planned=3)
    assert outline(groups_of(tmp_path, files)) == [(0, 2, True), (100, 2, False), (200, 2, True)]


def chunks(start_s):
    return nexrad_chunks(cycle((0.5, 1.5, 4.0), at(start_s), "KTLX", step_s=140))


@pytest.mark.parametrize("named", [True, False])
def test_chunks_of_two_volumes(tmp_path, named):
    files = chunks(250) | chunks(600)
    assert outline(groups_of(tmp_path, files if named else list(files.values()))) == [(250, 3, True), (600, 3, True)]


@pytest.mark.parametrize(("lost", "sweeps"), [({1}, 3), ({3}, 3), ({7}, 3), ({4, 5}, 2)])
def test_any_lost_chunk_shows_in_chunks_and_in_a_file(tmp_path, lost, sweeps):
    left = {name: data for n, (name, data) in enumerate(chunks(0).items(), 1) if n not in lost}
    assert outline(groups_of(tmp_path, left)) == [(0, sweeps, False)]
    if 1 not in lost:
        assert outline(groups_of(tmp_path, {"joined": b"".join(left.values())})) == [(0, sweeps, False)]


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_the_better_name_wins_across_files(tmp_path, order):
    files = {f"{order[0]}-{name}": rainbow_file(cycle(), name, q) for name, q in [("dBZ", "DBZH"), ("RhoHV", "RHOHV")]}
    files |= {
        f"{order[1]}-{n}": rainbow_file(cycle(), n, q) for n, q in [("dBuZ", "ZDR"), ("RhoHVu", "RHOHV"), ("V", "ZDR")]
    }
    (group,) = groups_of(tmp_path, files)
    volume = load(group).volume
    assert ([name[2:] for name in volume.inputs], len(volume.sweeps), group.complete) == (["RhoHV", "dBZ"], 2, True)


def test_retrieve_and_reprocess_agree(tmp_path, capsys):
    files = [*chunks(250).values(), *chunks(600).values(), *tasks(["V_A", "V_B"], 200, 2), *tasks(["V_A"], 800, 2)]
    files += [iris_file(cycle(HIGH, at(930), radar="FRTRA"), "V_B", parts=2)]
    random.Random(1).shuffle(files)
    (tmp_path / "in").mkdir()
    for number, data in enumerate(files):
        saved(tmp_path / "in", data, f"{number:02d}")

    assert main(["retrieve", "--json", str(tmp_path / "in")]) == 0
    messages = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert main(["reprocess", str(tmp_path / "in"), "--output", str(tmp_path / "table.csv")]) == 0
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))

    found = [(m["radar"]["id"], m["time"][11:19], m["complete"]) for m in messages]
    assert [(row["radar"], row["time"][11:19], row["complete"].lower() == "true") for row in rows] == found
    assert [when for _, when, complete in found if complete] == ["12:03:20", "12:04:10", "12:10:00", "12:13:20"]
    assert len({radar for radar, *_ in found}) == 2


def test_the_daemon_waits_for_each_part_and_publishes_once(tmp_path):
    files = [*chunks(250).items(), *chunks(600).values(), *tasks(["V_A", "V_B", "V_C"], 200, parts=3)]
    with Daemon(tmp_path) as daemon:
        daemon.start()
        for number, file in enumerate(files, 1):
            deliver(daemon.input, [file if isinstance(file, tuple) else (f"{number}", file)])
            time.sleep(0.05)
        daemon.wait_until_idle(files=len(files))
        found = [(m["time"][11:19], m["revision"], len(m["inputs"]), m["complete"]) for m in daemon.messages()]
    assert sorted(found) == [("12:03:20", 1, 3, True), ("12:04:10", 1, 7, True), ("12:10:00", 1, 7, True)]
