"""The order in which volumes are processed: each radar's newest, then the others from the oldest on.

The newest is the answer that is wanted now, and each of the others then finds the history for its best estimate. Files
are read newest first, so the order is known only when those that came together have all been read.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from meltwatch.daemon.clock import Clock
from meltwatch.volumes.grouping import VolumeKey

_LONGEST_WAIT_S = 10.0
_FILE_PATIENCE_S = 2.0  # how long the newest volume waits for one file that a worker has


class _Ready(NamedTuple):
    key: VolumeKey
    since_s: float


class ReadyVolumes:
    def __init__(self, clock: Clock, is_reading: Callable[[str, float], bool]) -> None:
        """`is_reading` is `Intake.is_reading`."""
        self._clock = clock
        self._is_reading = is_reading
        self._newest_s: dict[str, int] = {}
        self._newest: dict[str, _Ready] = {}
        self._older: dict[str, list[_Ready]] = defaultdict(list)  # heaps

    def __len__(self) -> int:
        return len(self._newest) + sum(map(len, self._older.values()))

    def add(self, key: VolumeKey, *, ahead: bool) -> None:
        ready = _Ready(key, self._clock.now_s())
        if ahead or key.time_s < self._newest_s.get(key.radar, key.time_s):
            heapq.heappush(self._older[key.radar], ready)
            return
        if overtaken := self._newest.get(key.radar):
            heapq.heappush(self._older[key.radar], overtaken)
        self._newest_s[key.radar], self._newest[key.radar] = key.time_s, ready

    def peek(self, unordered_until_s: Callable[[str], float]) -> VolumeKey | None:
        """`unordered_until_s` says until when still older files of a radar may come."""
        now_s = self._clock.now_s()
        for radar, (key, since_s) in self._newest.items():
            if now_s > since_s + _LONGEST_WAIT_S or not self._is_reading(radar, _FILE_PATIENCE_S):
                return key
        for key, since_s in sorted(heap[0] for radar, heap in self._older.items() if radar not in self._newest):
            arrived = now_s > min(unordered_until_s(key.radar), since_s + _LONGEST_WAIT_S)
            if arrived and not self._is_reading(key.radar, _LONGEST_WAIT_S):
                return key
        return None

    def take(self, key: VolumeKey) -> None:
        """The one that `peek` gave."""
        if self._newest.pop(key.radar, None) is None:
            heapq.heappop(self._older[key.radar])
            if not self._older[key.radar]:
                del self._older[key.radar]
