import contextlib
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from dataclasses import replace

import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meltwatch.analysis.reprocess import run
from meltwatch.analysis.reprocess.executors import Local
from meltwatch.analysis.reprocess.journal import Journal
from meltwatch.analysis.reprocess.run import Reprocessing, judged_groups, work_file
from meltwatch.config import Config
from meltwatch.errors import InputError
from meltwatch.folders import Stamp
from meltwatch.volumes.batch import Batch, group_shares, work_on
from meltwatch.volumes.grouping import describe
from meltwatch.volumes.loading import ShareRef
from meltwatch.workers.pool import Failure
from tests.analysis.archive import VOLUMES, read_rows
from tests.daemon import feed
from tests.daemon.harness import MELTWATCH, wait_for


class InProcess:
    """Runs the jobs here, counts them, and can be interrupted at a chosen one."""

    def __init__(self, stop_at=None):
        self.stop_at, self.surveys, self.volumes = stop_at, 0, 0

    def run(self, jobs):
        for tag, (function, *arguments) in jobs:
            if self.surveys + self.volumes == self.stop_at:
                raise KeyboardInterrupt
            self.volumes += function is work_on
            self.surveys += function is not work_on
            try:
                yield tag, function(*arguments)
            except InputError as error:
                yield tag, Failure("unreadable", error.cause)


def reprocess(folder, output, stop_at=None, config=Config()):  # noqa: B008 (frozen)
    executor, said = InProcess(stop_at), []
    work = Reprocessing(config, Batch(config, said.append), executor, said.append, lambda *_: None, said.append)
    with contextlib.nullcontext() if stop_at is None else pytest.raises(KeyboardInterrupt):
        work.run([folder], output)
    return executor.surveys, executor.volumes, "\n".join(map(str, said))


@pytest.fixture
def short(tmp_path):
    for cycle in range(4):
        feed.deliver(tmp_path / "short", feed.pam(feed.volume(cycle)))
    return tmp_path / "short"


def test_rows_are_the_messages_of_retrieve(archive, uninterrupted, meltwatch):
    messages = [json.loads(line) for line in meltwatch("retrieve", archive, "--json")[1].splitlines()]
    rows = read_rows(uninterrupted)
    assert len(rows) == VOLUMES
    for row, message in zip(rows, messages, strict=True):
        assert (row["schema"], row["radar"], row["time"]) == (
            "meltwatch.table/1",
            message["radar"]["id"],
            message["time"],
        )
        assert (row["status"], row["flh_m"]) == (message["status"], str(message["flh_m"] or ""))
        assert (row["best_flh_m"], row["complete"]) == (
            str(message["best_estimate"]["flh_m"]),
            json.dumps(message["complete"]),
        )
    assert {row["complete"] for row in rows} == {"true", "false"}
    assert {row["best_source"] for row in rows} == {"radar", "persistence"}
    assert {row["inputs"][:2] for row in rows} == {"T_", "'="}
    assert [path.name for path in uninterrupted.parent.iterdir()] == ["table.csv"]


def test_parquet_is_typed_and_bad_files_are_listed(short, meltwatch):
    name = os.fsdecode(b"caf\xe9.h5")
    feed.deliver(
        short, [(name, feed.odim(feed.volume(9))[1]), ("empty", b""), feed.odim(feed.only(feed.volume(7), "DBZH"))]
    )
    status, out, err = meltwatch("reprocess", short, "-o", short / "table.parquet", "--workers", 1)
    assert (status, len(err.splitlines())) == (1, 2)
    assert "empty: the file is empty" in err
    assert "no RHOHV" in err
    assert "5 volumes" in out
    table = pyarrow.parquet.read_table(short / "table.parquet").to_pydict()
    assert table["time"] == [feed.time_of(cycle) for cycle in (0, 1, 2, 3, 9)]
    assert table["flh_m"] == pytest.approx([feed.FLH_M] * 5, abs=80)
    assert (table["reason"], table["complete"]) == ([None] * 5, [True] * 5)


def test_a_killed_run_resumes_to_the_same_bytes(archive, uninterrupted, tmp_path):
    output = tmp_path / "table.csv"

    def volumes_done_when_frozen():
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        for path in tmp_path.glob("table.csv.work*"):
            shutil.copy(path, tmp_path / path.name.replace("table.csv", "copy"))
        with contextlib.closing(sqlite3.connect(tmp_path / "copy.work")) as db, contextlib.suppress(sqlite3.Error):
            if count := db.execute("SELECT count(*) FROM volumes").fetchone()[0]:
                return count
        return process.send_signal(signal.SIGCONT)

    process = subprocess.Popen([MELTWATCH, "reprocess", archive, "-o", output, "--workers", "1"])
    try:
        done = wait_for(volumes_done_when_frozen, "a first volume")
    finally:
        process.kill()
        process.wait()
    assert done < VOLUMES
    assert not output.exists()

    surveys, volumes, said = reprocess(archive, output)
    assert (surveys, volumes) == (1, VOLUMES - done)
    assert "damaged.bufr.gz: truncated" in said
    assert output.read_bytes() == uninterrupted.read_bytes()
    assert not list(tmp_path.glob("table.csv.work*"))


@pytest.mark.parametrize(("stop_at", "left"), [(5, (7, 4)), (15, (0, 1))], ids=["reading", "processing"])
def test_only_what_is_left_is_done(short, tmp_path, stop_at, left):
    reprocess(short, tmp_path / "table.csv", stop_at)
    assert reprocess(short, tmp_path / "table.csv")[:2] == left
    assert len(read_rows(tmp_path / "table.csv")) == 4


def test_files_that_changed_meanwhile_give_what_a_fresh_run_gives(short, tmp_path):
    reprocess(short, tmp_path / "resumed.csv", stop_at=15)
    for path in short.glob("*070000*"):
        path.unlink()
    feed.deliver(short, feed.pam(feed.volume(1, scene=feed.Scene(flh_m=1500))) + feed.pam(feed.volume(4)))
    assert reprocess(short, tmp_path / "resumed.csv")[:2] == (6, 3)
    reprocess(short, tmp_path / "fresh.csv")
    assert (tmp_path / "resumed.csv").read_bytes() == (tmp_path / "fresh.csv").read_bytes()


def test_other_settings_start_again(short, tmp_path):
    reprocess(short, tmp_path / "table.csv", stop_at=15)
    surveys, volumes, said = reprocess(short, tmp_path / "table.csv", config=Config().with_method("paper"))
    assert (surveys, volumes) == (12, 4)
    assert "starting again" in said


def test_an_absent_archive_costs_neither_the_table_nor_the_progress(short, tmp_path, meltwatch):
    output = tmp_path / "table.csv"
    output.write_text("last year's")
    reprocess(short, output, stop_at=15)
    status, _, err = meltwatch("reprocess", tmp_path / "unmounted", "-o", output)
    assert (status, output.read_text()) == (1, "last year's")
    assert "unmounted: no such file" in err
    assert reprocess(short, output)[:2] == (0, 1)


def test_a_work_file_that_is_in_use_or_foreign_is_left_alone(short, tmp_path, meltwatch):
    output = tmp_path / "table.csv"
    with Journal(work_file(output), "settings"):
        status, _, err = meltwatch("reprocess", short, "-o", output)
    assert (status, "in use by another run" in err) == (2, True)
    work_file(output).write_text("somebody's notes")
    status, _, err = meltwatch("reprocess", short, "-o", output)
    assert (status, "not a work file" in err, work_file(output).read_text()) == (2, True, "somebody's notes")


def test_only_a_damaged_work_file_is_said_to_be_worth_removing(short, tmp_path, meltwatch, monkeypatch):
    monkeypatch.setattr(Journal, "count_unread", lambda journal: journal._one("not SQL"))
    status, _, err = meltwatch("reprocess", short, "-o", tmp_path / "table.csv")
    assert (status, "the work done is kept" in err, "remove" in err) == (1, True, False)
    data = work_file(tmp_path / "table.csv").read_bytes()
    work_file(tmp_path / "table.csv").write_bytes(data[:4096] + b"x" * (len(data) - 4096))
    assert "remove it to start again" in meltwatch("reprocess", short, "-o", tmp_path / "table.csv")[2]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("-o", "table.xlsx"), ".csv or .parquet"),
        (("-o", "table.csv", "--workers", "0"), "at least 1"),
        (("-o", "table.parquet"), "meltwatch[parquet]"),
        (("-o", "table.csv", "--scheduler", "unused"), "meltwatch[dask]"),
    ],
)
def test_bad_usage_and_missing_extras(tmp_path, meltwatch, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    for module in ("pyarrow", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    status, _, err = meltwatch("reprocess", ".", *words)
    assert (status, cause in err, list(tmp_path.iterdir())) == (2, True, [])


def test_a_crash_gets_one_more_try(tmp_path):
    mark = str(tmp_path / "mark")
    once = f"import os\nif not os.path.exists({mark!r}): os.mkdir({mark!r}); os._exit(1)"
    with Batch(Config(), print, workers=1) as batch:
        outcomes = dict(Local(batch, 1).run([("once", (exec, once)), ("always", (os._exit, 1))]))
    assert (outcomes["once"], outcomes["always"].kind) == (None, "crashed")


@settings(max_examples=40)
@given(st.lists(st.integers(0, 3), max_size=40), st.integers(1, 12))
def test_the_sliding_window_groups_as_the_whole_would(sweeps_per_cycle, at_once):
    """No sweeps stands for a volume without RHOHV."""
    infos = [describe(replace(feed.volume(), sweeps=(sweep,), timing="sweep_end")) for sweep in feed.volume().sweeps]
    bare = replace(infos[0], sweeps=(replace(infos[0].sweeps[0], checksums={"DBZH": 0}),))
    volumes = [
        [
            ShareRef(
                f"{radar}{cycle}",
                Stamp(0, 0, 0),
                index,
                replace(info, site=replace(info.site, id=radar), time_s=300 * cycle),
            )
            for index, info in enumerate(infos[:count] or [bare])
        ]
        for radar in "ab"
        for cycle, count in enumerate(sweeps_per_cycle)
    ]
    problems = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "_GROUPED_AT_ONCE", at_once)
        groups = sorted(judged_groups(volumes, Config(), problems.append), key=lambda group: group.key)
    assert groups == group_shares([ref for refs in volumes for ref in refs], Config(), lambda problem: None)
    assert len(problems) == 2 * sweeps_per_cycle.count(0)
