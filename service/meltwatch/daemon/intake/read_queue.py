"""The order in which files are read: the newest first, and those of one volume by one worker.

That worker then still holds their data when it is given the volume, so nothing is read twice. All of this is guessed
from file names, and a wrong guess only costs time.
"""

import calendar
import heapq
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass

from meltwatch.folders import Stamp

_TIME_IN_NAME = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[T_-]?([0-2]\d)([0-5]\d)")
_DATE_DIGITS = re.compile(r"\d{6,}")
_LONGEST_RUN = 24
_MOST_PATTERNS = 10_000


@dataclass(slots=True, eq=False)
class Entry:
    path: str
    stamp: Stamp
    noticed_s: float
    queued: bool = False
    settled: bool = False  # unchanged for the settling time, as opposed to just closed
    backlog: bool = False  # it was there some time before it was noticed
    radar: str = ""  # as guessed from its name
    taken_s: float | None = None  # when a worker was given it
    crashes: int = 0
    timeouts: int = 0
    probe: bool = False  # already read once; now under suspicion of having broken its volume


class ReadQueue:
    def __init__(self, is_wanted: Callable[[Entry], bool]) -> None:
        self._is_wanted = is_wanted
        self._heap: list[tuple[tuple[float, str], int, Entry]] = []
        self._serial = itertools.count(0, -1)
        self._radars: dict[str, str] = {}  # by the path, less its date, of an earlier file
        # A run is the files that seem to make one volume. It is held while a worker reads one of them.
        self._free_runs: list[list[Entry]] = []
        self._held_runs: dict[Entry, list[Entry]] = {}

    def learn(self, path: str, radar: str) -> None:
        if len(self._radars) >= _MOST_PATTERNS:
            self._radars.clear()
        self._radars[_DATE_DIGITS.sub("", path)] = radar

    def likely_radar(self, path: str) -> str:
        """Empty unless a file with such a name has been read."""
        return self._radars.get(_DATE_DIGITS.sub("", path), "")

    def push(self, entry: Entry) -> None:
        volume = (-(time_in_name_s(entry.path) or entry.stamp.mtime_ns / 1e9), entry.radar)
        heapq.heappush(self._heap, (volume, next(self._serial), entry))

    def peek(self) -> Entry | None:
        run = self._next_run()
        return run[-1] if run else None

    def take(self) -> Entry | None:
        if not (run := self._next_run()):
            return None
        entry = run.pop()
        if self._free_runs:
            self._held_runs[entry] = self._free_runs.pop()
        return entry

    def answered(self, entry: Entry) -> None:
        """The rest of this file's run comes next, since the next job goes to the worker that answered last."""
        if run := self._held_runs.pop(entry, None):
            self._free_runs.append(run)

    def _next_run(self) -> list[Entry] | None:
        while self._free_runs or self._heap:
            if not self._free_runs:
                self._free_runs.append(self._new_run())
            if self._pruned(self._free_runs[-1]):
                return self._free_runs[-1]
            self._free_runs.pop()
        # An idle worker helps a busy one, which may be stuck.
        return next(filter(self._pruned, self._held_runs.values()), None)

    def _new_run(self) -> list[Entry]:
        volume, run = self._heap[0][0], list[Entry]()
        while self._heap and self._heap[0][0] == volume and len(run) < _LONGEST_RUN:
            run.append(heapq.heappop(self._heap)[2])
        return run[::-1]

    def _pruned(self, run: list[Entry]) -> list[Entry]:
        while run and not self._is_wanted(run[-1]):
            run.pop()
        return run


def time_in_name_s(path: str) -> int | None:
    match = _TIME_IN_NAME.search(path.rpartition("/")[2])
    return calendar.timegm((*map(int, match.groups()), 0)) if match else None
