"""Worker processes that the parent can always kill, and never has to wait for.

A damaged file can crash a C library or spin in it for ever. The standard pools then hang or break for good, and cannot
stop one job, hence this one. The parent's side of each socket never blocks, even on a worker frozen in mid-reply.
"""

import contextlib
import os
import pickle
import selectors
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, Self, TypeVar

from meltwatch.workers.child import HEADER, frame

T = TypeVar("T")

FailureKind = Literal["unreadable", "error", "crashed", "timed_out"]
EndReason = Literal["crashed", "timed_out", "recycled"]

_JOBS_PER_WORKER = 1000  # libraries leak; a fresh process gives the memory back
_START_DEADLINE_S = 120.0
_RESTART_PAUSE_S = 1.0
# glibc would hand each freed array back to the kernel, and then pay a page fault for every 4 kB of the next.
_TUNING = {
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_MMAP_THRESHOLD_": str(16 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(96 << 20),
}
_BOOT = "import sys; sys.path[:] = sys.argv[3:]; from meltwatch.workers.child import serve; serve(*sys.argv[1:3])"


@dataclass(frozen=True)
class Failure:
    kind: FailureKind  # "unreadable" is an InputError, "error" any other exception
    cause: str
    trace: str = ""


@dataclass(frozen=True)
class Finished(Generic[T]):
    tag: T
    value: Any  # what the function returned, or a Failure
    duration_s: float


class _Worker(Generic[T]):
    def __init__(self, preload: Sequence[str]) -> None:
        self.socket, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-c", _BOOT, str(theirs.fileno()), str(os.getpid()), *sys.path],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,  # libraries print banners
                env=_TUNING | dict(os.environ),
                process_group=0,  # Ctrl-C is for the parent
            )
        self.socket.setblocking(False)
        self.outgoing = bytearray(frame(list(preload)))
        self.incoming = bytearray()
        self.warm = False
        self.job: tuple[T] | None = None
        self.allowed_s = _START_DEADLINE_S
        self.jobs_done = 0
        self.answered_s = 0.0
        self.since_s = time.monotonic()

    @property
    def idle(self) -> bool:
        return self.warm and self.job is None

    @property
    def worn(self) -> bool:
        return self.jobs_done >= _JOBS_PER_WORKER

    def exchange(self) -> bytes | None:
        """Move what can be moved without waiting, and return a reply once it is whole. Raises OSError or EOFError."""
        with contextlib.suppress(BlockingIOError):
            while self.outgoing:
                del self.outgoing[: self.socket.send(self.outgoing)]
        with contextlib.suppress(BlockingIOError):
            while not self._has_reply():
                if not (chunk := self.socket.recv(1 << 18)):
                    raise EOFError
                self.incoming += chunk
            reply, self.incoming = bytes(self.incoming[HEADER.size :]), bytearray()
            return reply
        return None

    def _has_reply(self) -> bool:
        size = len(self.incoming) - HEADER.size
        return size >= 0 and size >= HEADER.unpack_from(self.incoming)[0]


class Pool(Generic[T]):
    """Runs top-level functions, one at a time in each worker. Use it from one thread, which must outlive it."""

    def __init__(
        self,
        count: int,
        deadline_s: float,
        *,
        preload: Sequence[str] = (),
        on_end: Callable[[EndReason, str], None] = lambda reason, cause: None,
    ) -> None:
        self.count = count
        self.failed_starts = 0  # in a row
        self.deadline_s = deadline_s
        self._preload = preload
        self._on_end = on_end
        self._workers: list[_Worker[T]] = []
        self._dying: list[subprocess.Popen[bytes]] = []
        self._next_start_s = 0.0

    def __enter__(self) -> Self:
        self._keep_staffed()
        return self

    def __exit__(self, *exception: object) -> None:
        for worker in list(self._workers):
            self._dismiss(worker)
        for process in self._dying:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(2)

    @property
    def warm(self) -> int:
        return sum(worker.warm for worker in self._workers)

    @property
    def busy(self) -> int:
        return sum(worker.job is not None for worker in self._workers)

    @property
    def sockets(self) -> list[socket.socket]:
        """For another pool's `wait`, so that news from this one ends it too."""
        return [worker.socket for worker in self._workers]

    @property
    def has_room(self) -> bool:
        return self.busy < self.count and any(worker.idle for worker in self._workers)

    def submit(self, tag: T, function: Callable[..., object], *arguments: object, deadlines: float = 1) -> None:
        """Start a job that may take this many deadlines; `has_room` must hold.

        It goes to the worker that answered last, whose caches are the warmest.
        """
        worker = max((worker for worker in self._workers if worker.idle), key=lambda worker: worker.answered_s)
        worker.outgoing += frame((function, arguments))
        worker.job, worker.since_s, worker.allowed_s = (tag,), time.monotonic(), deadlines * self.deadline_s
        with contextlib.suppress(OSError):  # a dead worker is found by the next wait
            del worker.outgoing[: worker.socket.send(worker.outgoing)]

    def wait(self, timeout_s: float, *wake: socket.socket) -> list[Finished[T]]:
        """Return at the first news from a worker, at a deadline, when a `wake` is readable, or after the timeout."""
        self._keep_staffed()
        with selectors.PollSelector() as selector:
            for link in wake:
                selector.register(link, selectors.EVENT_READ)
            for worker in self._workers:
                writing = selectors.EVENT_WRITE if worker.outgoing else 0
                selector.register(worker.socket, selectors.EVENT_READ | writing)
            selector.select(min([timeout_s, _RESTART_PAUSE_S, *map(self._time_left_s, self._workers)]))
        answers = [finished for worker in list(self._workers) if (finished := self._attend(worker))]
        self._retire()  # now, since under load a worker is never idle at the next call
        return answers

    def _time_left_s(self, worker: _Worker[T]) -> float:
        return float("inf") if worker.idle else worker.since_s + worker.allowed_s - time.monotonic()

    def _attend(self, worker: _Worker[T]) -> Finished[T] | None:
        try:
            reply = worker.exchange()
        except (OSError, EOFError):
            return self._lose(worker, "crashed", f"the worker crashed ({_manner_of_death(worker.process)})")
        if reply is None:
            late = self._time_left_s(worker) <= 0
            return self._lose(worker, "timed_out", f"no answer within {worker.allowed_s:g} s") if late else None
        job, worker.job = worker.job, None
        if job is None:
            worker.warm, self.failed_starts = True, 0
            return None
        worker.jobs_done, worker.answered_s = worker.jobs_done + 1, time.monotonic()
        kind, value, trace = pickle.loads(reply)
        return Finished(job[0], Failure(kind, value, trace) if kind else value, worker.answered_s - worker.since_s)

    def _lose(self, worker: _Worker[T], reason: Literal["crashed", "timed_out"], cause: str) -> Finished[T] | None:
        self._dismiss(worker)
        self._on_end(reason, cause)
        if not worker.warm:
            self._note_failed_start()
        if worker.job is None:
            return None
        return Finished(worker.job[0], Failure(reason, cause), time.monotonic() - worker.since_s)

    def _note_failed_start(self) -> None:
        self.failed_starts += 1
        self._next_start_s = time.monotonic() + _RESTART_PAUSE_S

    def _dismiss(self, worker: _Worker[T]) -> None:
        worker.process.kill()
        worker.socket.close()
        self._workers.remove(worker)
        self._dying.append(worker.process)

    def _retire(self) -> None:
        """A worn worker serves on until its successor is warm, so that recycling delays nothing."""
        surplus = not any(worker.worn for worker in self._workers)  # if there are too many, `count` was lowered
        for worker in list(self._workers):
            if (worker.worn or surplus) and worker.idle and self.warm > self.count:
                self._dismiss(worker)
                self._on_end("recycled", "")

    def _keep_staffed(self) -> None:
        self._dying = [process for process in self._dying if process.poll() is None]
        worn = any(worker.worn for worker in self._workers)
        while len(self._workers) < self.count + worn and time.monotonic() >= self._next_start_s:
            try:
                self._workers.append(_Worker(self._preload))
            except OSError as error:
                self._on_end("crashed", f"a worker could not be started: {error}")
                self._note_failed_start()


def _manner_of_death(process: subprocess.Popen[bytes]) -> str:
    try:
        status = process.wait(0.1)  # its socket has closed, so it is all but gone
    except subprocess.TimeoutExpired:
        return "connection lost"
    return f"exit status {status}" if status >= 0 else signal.strsignal(-status) or f"signal {-status}"
