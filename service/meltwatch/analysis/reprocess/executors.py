"""Where the jobs run: in local workers, or on a Dask cluster. Either way a file is parsed in a killable process."""

import logging
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from itertools import islice
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from meltwatch.analysis.output import require_extra
from meltwatch.analysis.table import chunks
from meltwatch.config import Config
from meltwatch.config.sections import WorkerSettings
from meltwatch.errors import InputError, UsageError
from meltwatch.volumes.batch import Batch
from meltwatch.workers.pool import Failure

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
Job = tuple[Any, ...]  # a top-level function and its arguments

_JOBS_PER_WORKER = 64  # held at a time; the workers wait for each other once in so many
_JOBS_PER_THREAD = 4  # in flight on a cluster
_CONNECT_S = 10

_VERSION = version("meltwatch")
_on_this_thread = threading.local()


class Executor(Protocol):
    def run(self, jobs: Iterable[tuple[T, Job]]) -> Iterator[tuple[T, Any]]:
        """Each job's tag with its value or its `workers.Failure`, in any order. Jobs are drawn as they are needed."""


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Local:
    def __init__(self, batch: Batch, workers: int) -> None:
        self._batch = batch
        self._workers = workers

    def run(self, jobs: Iterable[tuple[T, Job]]) -> Iterator[tuple[T, Any]]:
        for some in chunks(jobs, _JOBS_PER_WORKER * self._workers):
            yield from _run_in(self._batch, some)


def _run_in(batch: Batch, jobs: list[tuple[T, Job]]) -> Iterator[tuple[T, Any]]:
    """A crash gets a second try: the process may have been killed from outside, through no fault of the file."""
    crashed = []
    for (tag, job), outcome in zip(jobs, batch.run("", [job for _, job in jobs]), strict=True):
        if isinstance(outcome, Failure) and outcome.kind == "crashed":
            crashed.append((tag, job))
        else:
            yield tag, outcome
    yield from zip([tag for tag, _ in crashed], batch.run("", [job for _, job in crashed]), strict=True)


class Cluster:
    """The scheduler gives the jobs of a lost worker to the others."""

    def __init__(self, client: "Client", address: str, deadline_s: float) -> None:
        self._client: Any = client
        self._address = address
        self._deadline_s = deadline_s

    def run(self, jobs: Iterable[tuple[T, Job]]) -> Iterator[tuple[T, Any]]:
        import distributed

        rest = iter(jobs)
        tags: dict[object, T] = {}
        finished = distributed.as_completed(loop=self._client.loop)  # type: ignore[no-untyped-call]
        while True:
            for tag, job in islice(rest, max(self._room() - len(tags), 0)):
                future = self._call(self._client.submit, run_guarded, _Sealed(job), self._deadline_s, pure=False)
                tags[future] = tag
                finished.add(future)  # type: ignore[no-untyped-call]
            if not tags:
                return
            for future in finished.next_batch():  # type: ignore[no-untyped-call]
                yield tags.pop(future), self._call(future.result)

    def _room(self) -> int:
        threads: dict[str, int] = self._call(self._client.nthreads)
        return _JOBS_PER_THREAD * max(sum(threads.values()), 1)

    def _call(self, function: Any, *arguments: object, **keywords: object) -> Any:
        """Jobs return their own failures, so whatever is raised is the cluster's."""
        try:
            return function(*arguments, **keywords)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            raise InputError(self._address, f"the cluster failed ({cause}); run again to resume") from None


class _Sealed:
    """Dask would take a bare tuple that starts with a function for a task of its own, and run it unguarded."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.version = _VERSION


def run_guarded(sealed: _Sealed, deadline_s: float) -> Any:
    """On a Dask worker. Each of its threads keeps one process of ours, so that a bad file cannot take it down."""
    state = _on_this_thread
    if getattr(state, "key", None) != (sealed.version, deadline_s):
        if sealed.version != _VERSION:
            raise RuntimeError(f"a worker has meltwatch {_VERSION}, not {sealed.version}")
        if hasattr(state, "batch"):
            state.batch.__exit__()
        config = Config(workers=WorkerSettings(count=1, deadline_s=deadline_s))
        state.batch, state.key = Batch(config, lambda problem: None).__enter__(), (sealed.version, deadline_s)
    return next(_run_in(state.batch, [(None, sealed.job)]))[1]


@contextmanager
def connect(address: str, deadline_s: float, on_note: Callable[[str], None]) -> Iterator[Cluster]:
    require_extra("distributed", "dask", "--scheduler")
    import distributed

    # Dask logs a trace for each lost connection. The same failure reaches us, and is reported in one line.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UsageError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():  # type: ignore[no-untyped-call]
            on_note(f"Waiting for a worker to join {address}.")
        yield Cluster(client, address, deadline_s)
