"""The worker pool on its own, with real processes."""

import ctypes
import os
import re
import time

import psutil
import pytest

from meltwatch.volumes.loading import survey
from meltwatch.workers import pool as workers
from meltwatch.workers.pool import Failure, Pool
from tests.daemon.harness import wait_for


def _run(pool, function, *arguments):
    wait_for(lambda: pool.has_room or pool.wait(0.05))
    pool.submit("job", function, *arguments)
    (finished,) = wait_for(lambda: pool.wait(1), pause_s=0)
    return finished.value


@pytest.mark.parametrize(
    ("job", "kind", "cause"),
    [
        ((ctypes.string_at, 0), "crashed", "Segmentation fault"),
        ((os._exit, 3), "crashed", "exit status 3"),
        ((re.match, "(a*)*b", "a" * 100), "timed_out", "no answer within 3 s"),  # spins in C
        ((int, "x"), "error", "ValueError"),
        ((survey, "/no/such/file"), "unreadable", "no such file"),
    ],
)
def test_a_failure_is_named_and_the_pool_carries_on(job, kind, cause):
    with Pool(1, 3 if kind == "timed_out" else 60) as pool:
        first = _run(pool, os.getpid)

        failure = _run(pool, *job)

        assert isinstance(failure, Failure)
        assert (failure.kind, cause in failure.cause) == (kind, True)
        assert (_run(pool, os.getpid) != first) == (kind in ("crashed", "timed_out"))


def test_workers_are_recycled_even_when_never_idle(monkeypatch):
    monkeypatch.setattr(workers, "_JOBS_PER_WORKER", 5)
    ends, descriptors = [], psutil.Process().num_fds()
    with Pool(1, 60, on_end=lambda reason, cause: ends.append(reason)) as pool:
        wait_for(lambda: _run(pool, time.sleep, 0.01) or len(ends) >= 3, pause_s=0)

    assert set(ends) == {"recycled"}
    assert psutil.Process().num_fds() == descriptors


def test_large_jobs_and_replies_pass_whole():
    with Pool(1, 60) as pool:
        assert _run(pool, bytes.upper, b"ab" * 3_000_000) == b"AB" * 3_000_000
