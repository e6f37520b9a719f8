"""The files of one folder between being noticed and being handled: settling, queued, or with a worker."""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from meltwatch.config.sections import InputSettings
from meltwatch.daemon.clock import Clock
from meltwatch.daemon.intake.read_queue import Entry, ReadQueue
from meltwatch.daemon.intake.watcher import Sighting, Watcher
from meltwatch.folders import Stamp, Tree, stamp_of

_OPEN_FILE_PATIENCE_S = 60.0  # how long a writer may pause with the file still open
_SIGHTINGS_A_TURN = 2000


class Intake:
    def __init__(
        self,
        name: str,
        tree: Tree,
        settings: InputSettings,
        clock: Clock,
        wake: Callable[[], None],
        on_vanished: Callable[[str, str], None] = lambda path, how: None,
    ) -> None:
        """`on_vanished` is told of each file that was "deleted" or "replaced" before it was read."""
        self.tree = tree
        self.watcher = Watcher(name, tree, settings.rescan_s, clock, self._is_known, wake)
        self.queue = ReadQueue(lambda entry: self._entries.get(entry.path) is entry)
        self._settle_s = settings.settle_s
        self._clock = clock
        self._on_vanished = on_vanished
        self._handled: set[int] = set()  # hashes, to keep 100,000 files in a few megabytes
        self._entries: dict[str, Entry] = {}
        self._queued: dict[str, set[Entry]] = defaultdict(set)  # by likely radar, until the answer is dealt with
        # Heaps, in which an entry that is no longer current is dropped when it comes to the top.
        self._settling: list[tuple[float, int, Entry]] = []
        self._by_age: list[tuple[float, int, Entry]] = []
        self._serial = itertools.count(0, -1)

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, path: str) -> bool:
        return path in self._entries

    @property
    def horizon_s(self) -> float:
        """Every file noticed before this time has been handled, or is to be tried again."""
        scan_s = self.watcher.scan_began_s  # read first: a scan hands over its sightings before it ends
        sightings = self.watcher.sightings
        unseen_s = min(sightings[0].noticed_s, sightings[-1].noticed_s) if sightings else math.inf
        oldest = self._top(self._by_age)
        return min(scan_s, unseen_s, oldest.noticed_s if oldest else math.inf)

    @property
    def next_turn_s(self) -> float:
        if self.watcher.sightings:
            return 0.0
        return self._settling[0][0] if self._top(self._settling) else math.inf

    def is_reading(self, radar: str, patience_s: float) -> bool:
        """Whether files that may be this radar's are about to be read. One that takes longer than this may hang."""
        if self.watcher.sightings or not self.watcher.scanned:
            return True
        since_s = self._clock.now_s() - patience_s
        entries = itertools.chain(self._queued.get(radar, ()), self._queued[""])
        return any(entry.taken_s is None or entry.taken_s > since_s for entry in entries)

    def reconfigure(self, settings: InputSettings) -> None:
        self._settle_s = settings.settle_s
        self.tree.ignore(settings.ignore)
        self.watcher.rescan_every(settings.rescan_s)

    def remember(self, path: str, stamp: Stamp) -> None:
        self._handled.add(hash((path, stamp)))

    def forget(self, path: str, stamp: Stamp) -> None:
        self._handled.discard(hash((path, stamp)))

    def advance(self) -> None:
        for _ in range(min(len(self.watcher.sightings), _SIGHTINGS_A_TURN)):
            self.offer(self.watcher.sightings.popleft())
        now_s = self._clock.now_s()
        while (entry := self._top(self._settling)) and self._settling[0][0] <= now_s:
            heapq.heappop(self._settling)
            if not entry.queued:
                self._check_settled(entry, now_s)

    def offer(self, sighting: Sighting) -> None:
        path, stamp = sighting.path, sighting.stamp
        entry = self._entries.get(path)
        if entry is None or entry.stamp != stamp:
            if hash((path, stamp)) in self._handled or (entry and stamp != stamp_of(path)):
                return  # nothing new, or news that has been overtaken
            if entry and self._is_replaced(entry, sighting):
                self._on_vanished(path, "replaced")
            quiet_s = self._clock.wall_s() - stamp.ctime_ns / 1e9
            settled = quiet_s >= self._settle_s and path not in self.watcher.open_files
            backlog = sighting.at_start or (settled and not sighting.finished)
            entry = self._add(Entry(path, stamp, sighting.noticed_s, settled=settled, backlog=backlog))
            if not (settled or sighting.finished):
                self._settle(entry, self._settle_s - min(max(quiet_s, 0), self._settle_s))
        if not entry.queued and (entry.settled or sighting.finished):
            self.enqueue(entry)

    def look_again(self, path: str, *, probe: bool = False, timeouts: int = 0) -> None:
        """Queue a file whether or not it was handled."""
        if stamp := stamp_of(path):
            probe = probe and hash((path, stamp)) in self._handled
            self.enqueue(self._add(Entry(path, stamp, self._clock.now_s(), probe=probe, timeouts=timeouts)))

    def enqueue(self, entry: Entry) -> None:
        self._queued[entry.radar].discard(entry)
        entry.queued, entry.taken_s, entry.radar = True, None, self.queue.likely_radar(entry.path)
        if entry.probe or not entry.timeouts:
            self._queued[entry.radar].add(entry)
        self.queue.push(entry)

    def let_settle(self, entry: Entry) -> None:
        """Take back a file that was tried as soon as it was closed: its writer may not have finished after all."""
        entry.queued = False
        self._queued[entry.radar].discard(entry)
        self._settle(entry, self._settle_s)

    def try_later(self, entry: Entry, wait_s: float) -> None:
        """For a file that passed the deadline. It no longer holds the horizon, so no volume waits for it."""
        self.drop(entry)
        later = self._entries[entry.path] = replace(entry, queued=False, settled=False, timeouts=entry.timeouts + 1)
        self._settle(later, wait_s)

    def is_current(self, entry: Entry) -> bool:
        """Whether a worker's answer about this entry still holds. If the file has changed, it starts again."""
        if self._entries.get(entry.path) is entry and (stamp := stamp_of(entry.path)) and stamp != entry.stamp:
            sighting = Sighting(entry.path, stamp, self._clock.now_s())
            if self._is_replaced(entry, sighting):
                self._on_vanished(entry.path, "replaced")
            self.drop(entry)
            self.offer(sighting)
        return self._entries.get(entry.path) is entry

    def drop(self, entry: Entry) -> None:
        del self._entries[entry.path]
        self._queued[entry.radar].discard(entry)

    def _is_replaced(self, entry: Entry, sighting: Sighting) -> bool:
        """Whether a finished file gave way to another, as opposed to growing, or having its attributes set."""
        old, new = entry.stamp, sighting.stamp
        if not (entry.queued or entry.timeouts) or entry.probe or (old.size, old.mtime_ns) == (new.size, new.mtime_ns):
            return False
        return sighting.renamed or new.size < old.size or new.ctime_ns - old.ctime_ns > self._settle_s * 1e9

    def _is_known(self, path: str, stamp: Stamp) -> bool:
        """Runs in the scan's thread, and only reads."""
        entry = self._entries.get(path)
        return entry.stamp == stamp if entry else hash((path, stamp)) in self._handled

    def _add(self, entry: Entry) -> Entry:
        if old := self._entries.get(entry.path):
            self.drop(old)
        self._entries[entry.path] = entry
        self._top(self._by_age)
        heapq.heappush(self._by_age, (entry.noticed_s, next(self._serial), entry))
        return entry

    def _settle(self, entry: Entry, wait_s: float) -> None:
        heapq.heappush(self._settling, (self._clock.now_s() + max(wait_s, 0.05), next(self._serial), entry))

    def _check_settled(self, entry: Entry, now_s: float) -> None:
        if stamp_of(entry.path) is None:
            self.drop(entry)
            self._on_vanished(entry.path, "deleted")
        elif not self.is_current(entry):
            return
        elif entry.path in self.watcher.open_files and now_s < entry.noticed_s + _OPEN_FILE_PATIENCE_S:
            self._settle(entry, self._settle_s)
        else:
            entry.settled = True
            self.enqueue(entry)

    def _top(self, heap: list[tuple[float, int, Entry]]) -> Entry | None:
        while heap and self._entries.get(heap[0][2].path) is not heap[0][2]:
            heapq.heappop(heap)
        return heap[0][2] if heap else None
