"""`reprocess --scheduler` on a real Dask scheduler and two workers, all on loopback."""

import contextlib
import json
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest
from distributed import Client

from meltwatch.analysis.reprocess import executors
from tests.daemon.harness import MELTWATCH, wait_for

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def start():
    with contextlib.ExitStack() as stack:

        def started(*words, **options):
            process = stack.enter_context(subprocess.Popen(list(map(str, words)), text=True, **options))
            stack.callback(process.kill)
            return process

        yield started


@pytest.fixture
def cluster(start, tmp_path):
    def address():
        with contextlib.suppress(OSError, ValueError):
            return json.loads((tmp_path / "scheduler.json").read_text())["address"]

    dask = sys.executable, "-m", "dask"
    scheduler = start(*dask, "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", tmp_path / "scheduler.json")
    wait_for(address, "the scheduler")
    options = *LOOPBACK, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path
    workers = {name: start(*dask, "worker", address(), *options, "--name", name) for name in ("doomed", "lasting")}
    with Client(address(), timeout=90, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=90)
        where = {info["name"]: worker for worker, info in client.scheduler_info(-1)["workers"].items()}
        yield SimpleNamespace(address=address(), client=client, scheduler=scheduler, workers=workers, where=where)


def test_a_killed_worker_changes_nothing_and_a_killed_scheduler_loses_nothing(
    cluster, start, archive, uninterrupted, tmp_path, meltwatch
):
    def jobs_done(name):
        worker = cluster.where[name]
        return cluster.client.run(lambda dask_worker: dask_worker.state.executed_count, workers=[worker])[worker]

    def launched(output):
        return start(
            MELTWATCH, "reprocess", archive, "-o", output, "--scheduler", cluster.address, stderr=subprocess.PIPE
        )

    command = launched(tmp_path / "table.csv")
    wait_for(lambda: jobs_done("doomed") >= 5, "the worker's first jobs")
    # Frozen first, so that it is certain to die with work in hand.
    cluster.workers["doomed"].send_signal(signal.SIGSTOP)
    wait_for(lambda: cluster.client.processing()[cluster.where["doomed"]], "jobs to lose")
    assert command.poll() is None
    cluster.workers["doomed"].kill()
    err = command.communicate(timeout=120)[1]
    assert (command.returncode, err.count("meltwatch: "), "damaged.bufr.gz: truncated" in err) == (1, 1, True), err
    assert (tmp_path / "table.csv").read_bytes() == uninterrupted.read_bytes()

    before, command = jobs_done("lasting"), launched(tmp_path / "second.csv")
    wait_for(lambda: jobs_done("lasting") >= before + 10, "the second run's first jobs")
    cluster.client.close()
    cluster.scheduler.kill()
    err = command.communicate(timeout=120)[1]
    assert (command.returncode, "run again to resume" in err, "Traceback" in err) == (1, True, False), err
    assert "Resuming" in meltwatch("reprocess", archive, "-o", tmp_path / "second.csv")[2]
    assert (tmp_path / "second.csv").read_bytes() == uninterrupted.read_bytes()


def test_no_scheduler_at_the_address(archive, tmp_path, meltwatch, monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        status, _, err = meltwatch("reprocess", archive, "-o", tmp_path / "table.csv", "--scheduler", address)
    assert status == 2
    assert f"no Dask scheduler answers at {address}" in err
