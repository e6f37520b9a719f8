"""When each volume is processed: once it is whole, else when the next cycle begins, else at its timeout.

The last two wait for the intake's horizon, since any file noticed earlier and not yet read may belong to the volume.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from meltwatch.config import Config
from meltwatch.config.sections import VolumeSettings
from meltwatch.daemon.assembly.completeness import MEMORY_CYCLES, Wholeness, is_complete, wholeness
from meltwatch.daemon.assembly.ready_volumes import ReadyVolumes
from meltwatch.daemon.clock import Clock
from meltwatch.daemon.state.ledger import Ledger
from meltwatch.daemon.state.records import Makeup
from meltwatch.volumes.grouping import Plan, VolumeKey

_MIN_GRACE_S = 0.2
_VOLUMES_A_TURN = 200


@dataclass(slots=True, eq=False)
class OpenVolume:
    key: VolumeKey
    settings: VolumeSettings
    first_s: float
    last_s: float
    followed_s: float | None = None  # when the next cycle began
    due_s: float = math.inf
    sealed_s: float | None = None  # set from when it stops waiting until its result is dealt with
    failures: int = 0
    timeouts: int = 0
    retry_s: float = 0.0  # when it may be tried again after a timeout
    companions: list[str] = field(default_factory=list)  # files without RHOHV, not yet known to be of use


class Assembler:
    def __init__(
        self,
        config: Config,
        ledger: Ledger,
        clock: Clock,
        on_companion: Callable[[str, bool], None],
        is_reading: Callable[[str, float], bool] = lambda radar, patience_s: False,
    ) -> None:
        """`on_companion` is told of each file without RHOHV whether it completed a sweep that has it."""
        self._config = config
        self._ledger = ledger
        self._clock = clock
        self._on_companion = on_companion
        self._started_s = clock.now_s()
        self._open: dict[VolumeKey, OpenVolume] = {}
        self._sealed = 0
        self._touched: dict[VolumeKey, None] = {}  # to be judged again
        self._due: list[tuple[float, VolumeKey]] = []
        self._unfollowed: dict[str, set[VolumeKey]] = defaultdict(set)
        self._last_arrival_s: dict[str, int] = {}  # the volume time of each radar's last file
        self._disorder_s: dict[str, float] = {}  # when a radar's files last came out of order
        self._ready = ReadyVolumes(clock, is_reading)
        for key, opened_s in ledger.open_volumes():
            self._open[key] = OpenVolume(key, config.for_radar(key.radar).volume, opened_s, self._started_s)
            self._touched[key] = None

    @property
    def waiting(self) -> int:
        return len(self._open) - self._sealed

    @property
    def ready(self) -> int:
        return len(self._ready)

    @property
    def next_turn_s(self) -> float:
        """A volume that is overdue is held by the horizon, which only moves when something else wakes the loop."""
        if self._touched:
            return 0.0
        return self._due[0][0] if self._due and self._due[0][0] > self._clock.now_s() - 0.01 else math.inf

    @property
    def grace_s(self) -> float:
        """How far apart files can be that were sent together."""
        return max(self._config.input.settle_s, _MIN_GRACE_S)

    def reconfigure(self, config: Config) -> None:
        self._config = config
        for key, volume in self._open.items():
            volume.settings = config.for_radar(key.radar).volume
            self.touch(key)

    def arrived(self, key: VolumeKey, noticed_s: float, *, has_rhohv: bool, companion: str | None = None) -> None:
        """Call this once the share is in the ledger."""
        if key not in self._open:
            self._open[key] = OpenVolume(key, self._config.for_radar(key.radar).volume, noticed_s, noticed_s)
        volume = self._open[key]
        volume.first_s = min(volume.first_s, noticed_s)
        volume.last_s = max(volume.last_s, noticed_s)
        if companion:
            volume.companions.append(companion)
        self.touch(key)
        if has_rhohv and self._is_plausible(volume):
            if key.time_s < self._last_arrival_s.get(key.radar, key.time_s):
                self._disorder_s[key.radar] = max(noticed_s, self._disorder_s.get(key.radar, 0.0))
            self._last_arrival_s[key.radar] = key.time_s
            self._touched.update((other, None) for other in self._unfollowed[key.radar] if other < key)

    def moved(self, old: VolumeKey, new: VolumeKey, noticed_s: float) -> None:
        """A share has gone from one volume to another, so what seemed to be the next cycle may not be."""
        self.arrived(new, noticed_s, has_rhohv=False)
        self._open[new].followed_s = None
        if volume := self._open.get(old):
            self._open[new].companions += volume.companions
            volume.companions = []
            self.touch(old)

    def touch(self, key: VolumeKey) -> None:
        self._touched[key] = None

    def advance(self, horizon_s: float) -> None:
        known_until_s = min(self._clock.now_s(), horizon_s)
        while self._due and self._due[0][0] < known_until_s:
            due_s, key = heapq.heappop(self._due)
            if key in self._open and self._open[key].due_s == due_s:
                self._open[key].due_s = math.inf
                self.touch(key)
        for _ in range(_VOLUMES_A_TURN):
            if not self._touched:
                return
            key, _ = self._touched.popitem()
            try:
                if key in self._open and self._open[key].sealed_s is None:
                    self._judge(self._open[key], known_until_s)
            except BaseException:
                self.touch(key)  # the state file may be writable again later
                raise

    def peek(self) -> OpenVolume | None:
        if self._touched:
            return None
        key = self._ready.peek(lambda radar: self._disorder_s.get(radar, 0.0) + self.grace_s)
        return self._open[key] if key else None

    def take(self, volume: OpenVolume) -> None:
        """The one that `peek` gave."""
        self._ready.take(volume.key)

    def release(self, volume: OpenVolume) -> None:
        """Its job is over, for better or worse. It closes unless it has data that has not been published."""
        volume.sealed_s = None
        self._sealed -= 1
        self.touch(volume.key)

    def is_complete(self, volume: OpenVolume, plan: Plan) -> bool:
        earlier = self._ledger.makeups_beside(volume.key, MEMORY_CYCLES)
        later = self._ledger.makeups_beside(volume.key, MEMORY_CYCLES, later=True)
        return is_complete(plan, volume.settings, earlier, later, followed=self._followed_s(volume) is not None)

    def _judge(self, volume: OpenVolume, known_until_s: float) -> None:
        refs = self._ledger.shares(volume.key)
        plan = Plan([ref.info for ref in refs])
        self._settle_companions(volume, {refs[position].path for position in plan.used}, useful=True)
        published = self._ledger.published(volume.key)
        if not refs or plan.fingerprint == published.fingerprint or plan.size < published.size:
            self._close(volume)
            return
        due_s = self._due_s(volume, plan, revising=published.size > 0)
        if due_s >= known_until_s:
            if due_s != volume.due_s:
                heapq.heappush(self._due, (due_s, volume.key))
            volume.due_s = due_s
        elif plan.sweeps:
            self._seal(volume, plan)
        else:
            self._close(volume)

    def _due_s(self, volume: OpenVolume, plan: Plan, *, revising: bool) -> float:
        since_s = volume.last_s if plan.in_parts else volume.first_s  # a NEXRAD volume can outlast the timeout
        timeout_s = max(since_s + volume.settings.timeout_s, self._started_s + _MIN_GRACE_S)
        quiet_s = volume.last_s + self.grace_s
        if not plan.sweeps:
            return timeout_s
        if volume.failures or volume.timeouts:
            return max(quiet_s, volume.retry_s)  # and behind the horizon, so that the checks on its files come first
        verdict = wholeness(plan, volume.settings, self._ledger.makeups_beside(volume.key, MEMORY_CYCLES))
        if verdict is Wholeness.WHOLE:
            return -math.inf
        if verdict is Wholeness.PROBABLY or revising:
            return min(timeout_s, quiet_s)
        if (followed_s := self._followed_s(volume)) is None:
            self._unfollowed[volume.key.radar].add(volume.key)
            return timeout_s
        self._unfollowed[volume.key.radar].discard(volume.key)
        # While a radar's files come in any order, the next cycle's first file does not mean that this one is over.
        return min(timeout_s, max(quiet_s, max(followed_s, self._disorder_s.get(volume.key.radar, 0.0)) + self.grace_s))

    def _followed_s(self, volume: OpenVolume) -> float | None:
        """A later volume that came long ago says nothing about this one, unless it is the very next."""
        if volume.followed_s is None:
            cycle_s = volume.settings.cycle_s
            volume.followed_s = self._ledger.successor_noticed_s(
                volume.key,
                next_s=volume.key.time_s + cycle_s,
                since_s=volume.first_s - self.grace_s,
                until_s=self._clock.latest_plausible_s(cycle_s),
            )
        return volume.followed_s

    def _seal(self, volume: OpenVolume, plan: Plan) -> None:
        key = volume.key
        with self._ledger.transaction():
            self._ledger.set_makeup(key, Makeup.of(plan))
        volume.sealed_s, volume.due_s = self._clock.now_s(), math.inf
        self._sealed += 1
        self._unfollowed[key.radar].discard(key)
        # What was just learned may show a later volume to be whole.
        self._touched.update((other, None) for other in self._unfollowed[key.radar] if other > key)
        self._ready.add(key, ahead=not self._is_plausible(volume))

    def _close(self, volume: OpenVolume) -> None:
        with self._ledger.transaction():
            self._ledger.close_volume(volume.key)
        del self._open[volume.key]
        self._unfollowed[volume.key.radar].discard(volume.key)
        self._settle_companions(volume, set(volume.companions), useful=False)

    def _settle_companions(self, volume: OpenVolume, paths: set[str], *, useful: bool) -> None:
        for path in [path for path in volume.companions if path in paths]:
            volume.companions.remove(path)
            self._on_companion(path, useful)

    def _is_plausible(self, volume: OpenVolume) -> bool:
        return not self._ledger.is_ahead(volume.key)
