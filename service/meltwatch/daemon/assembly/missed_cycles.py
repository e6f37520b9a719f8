"""Finding the cycles that end without a message, and why.

A cycle is missed once a later volume has come, or once it is a whole period later than the radar's volumes have been.
"""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import groupby, pairwise
from statistics import median_low

from meltwatch.daemon import log
from meltwatch.daemon.clock import Clock
from meltwatch.daemon.intake.pending_files import Intake
from meltwatch.daemon.intake.read_queue import time_in_name_s
from meltwatch.daemon.monitoring.metrics import Metrics
from meltwatch.daemon.monitoring.radar_statuses import RadarStatuses
from meltwatch.daemon.monitoring.status import RadarStatus
from meltwatch.daemon.state.cycles import Arrival
from meltwatch.daemon.state.ledger import Ledger
from meltwatch.daemon.state.records import Missed, Problem
from meltwatch.volumes.grouping import VolumeKey

_NEIGHBOURS = 6  # volumes on each side of a gap, which show the radar's period and delay
_REGULAR_COUNT = 3  # separate deliveries...
_REGULAR_SPAN_S = 3 * 3600  # ...of volumes within this time
_VOLUMES_A_TURN = 500
_MOST_IN_A_GAP = 2000
_MOST_PROBLEMS = 1000


class MissedCycles:
    def __init__(self, ledger: Ledger, intake: Intake, statuses: RadarStatuses, metrics: Metrics, clock: Clock) -> None:
        self._ledger = ledger
        self._intake = intake
        self._statuses = statuses
        self._metrics = metrics
        self._clock = clock
        self._started_s = clock.now_s()
        self._due_s = {status.id: self._started_s for status in statuses.radars}

    def check_at(self, radar: str, when_s: float) -> None:
        self._due_s[radar] = when_s

    def advance(self) -> None:
        known_until_s = min(self._clock.now_s(), self._intake.horizon_s)  # an unread file may fill any gap
        for radar in [radar for radar, due_s in self._due_s.items() if due_s < known_until_s]:
            if (status := self._statuses.get(radar)) and (due_s := self._check(status, known_until_s)) < math.inf:
                self._due_s[radar] = due_s
            else:
                del self._due_s[radar]

    def failed(self, key: VolumeKey, cause: str, cycle_s: int) -> None:
        """For a volume that was given up before its first message."""
        span_s = (key.time_s - cycle_s / 2, key.time_s + cycle_s / 2)
        if not (self._ledger.published(key).revision or self._ledger.is_ahead(key)):
            cycles = [Missed(key.time_s, self._clock.wall_s(), cause)]
            known = self._ledger.cycles.missed(key.radar, *span_s)
            with self._ledger.transaction():
                self._ledger.cycles.drop_missed(key.radar, *span_s)
                self._ledger.cycles.add_missed(key.radar, cycles)
            self._statuses.refresh_missed(key.radar)
            self._report(key.radar, [] if known else cycles)

    def _check(self, status: RadarStatus, now_s: float) -> float:
        """Gives when to check again."""
        radar, cycles = status.id, self._ledger.cycles
        (accounted_s,) = self._ledger.sql("SELECT max(accounted_s) FROM radars WHERE id = ?", (radar,)).fetchone()
        latest_s = self._clock.latest_plausible_s(status.cycle_s)
        accounted_s = -math.inf if accounted_s is None else min(accounted_s, latest_s)
        new = cycles.arrivals(radar, accounted_s + 1, latest_s, _VOLUMES_A_TURN)
        volumes = cycles.arrivals(radar, -math.inf, accounted_s, _NEIGHBOURS, last=True) + new
        if not volumes:
            return math.inf
        missed = []
        for index, (before, after) in enumerate(pairwise(volumes)):
            earlier, later = volumes[max(0, index - _NEIGHBOURS) : index + 1], volumes[index + 1 :][:_NEIGHBOURS]
            # A lone volume from long ago is a stray file, not the start of a series.
            if after.time_s > accounted_s and (index or after.time_s - before.time_s <= _REGULAR_SPAN_S):
                period_s = _period_s(status, earlier, later)
                missed += self._between(status, before, accounted_s, after.time_s - 0.75 * period_s, period_s)
        last, recent = volumes[-1], volumes[-_NEIGHBOURS:]
        delays_s = [volume.noticed_s - volume.time_s for volume in recent]
        regular, period_s = _is_regular(volumes), _period_s(status, recent)
        due_s = now_s if len(new) == _VOLUMES_A_TURN else math.inf
        if due_s > now_s and (regular or status.expected):
            overdue_s = now_s - max(delays_s) - period_s
            missed += self._between(status, last, accounted_s, overdue_s, period_s)
            next_s = last.time_s + (max(0, overdue_s - last.time_s) // period_s + 1) * period_s
            due_s = now_s + next_s - overdue_s
        accounted_s = max(accounted_s, last.time_s, *(cycle.time_s for cycle in missed))
        with self._ledger.transaction():
            cycles.add_missed(radar, missed)
            self._ledger.sql("UPDATE radars SET accounted_s = ? WHERE id = ?", (int(accounted_s), radar))
            self._statuses.note_rhythm(radar, regular=regular, batch_s=max(delays_s) - min(delays_s))
        if missed:
            self._statuses.refresh_missed(radar)
            self._report(radar, missed)
        return due_s

    def _between(
        self, status: RadarStatus, before: Arrival, accounted_s: float, until_s: float, period_s: int
    ) -> list[Missed]:
        """The cycles after a volume, up to a time, that are not yet accounted for."""
        times_s = range(before.time_s + period_s, math.floor(until_s) + 1, period_s)[-_MOST_IN_A_GAP:]
        if not (new_s := [time_s for time_s in times_s if time_s > accounted_s + period_s / 2]):
            return []
        problems = self._ledger.problems_since(before.noticed_s - _REGULAR_SPAN_S, _MOST_PROBLEMS)
        problems = [problem for problem in problems if problem.radar in (None, status.id)]
        return [
            Missed(time_s, self._clock.wall_s(), self._cause(status.id, time_s, period_s, before, problems))
            for time_s in new_s
            if not self._ledger.cycles.missed(status.id, time_s - period_s / 2, time_s + period_s / 2)
        ]

    def _cause(self, radar: str, time_s: int, period_s: int, before: Arrival, problems: Sequence[Problem]) -> str:
        shares = self._ledger.shares_between(radar, time_s - period_s / 2, time_s + period_s / 2)
        if any(not ref.info.has_rhohv for _, ref in shares):
            return "Files came, but none had RHOHV, which the layer is found from."
        if bad := [problem for problem in problems if _may_be_of(problem, time_s, period_s, before)]:
            more = f", nor could {len(bad) - 1} more" if len(bad) > 1 else ""
            cause = bad[-1].cause.partition(" (")[0]  # a library's own words follow, and stay in the log
            return f"No usable file came. Around that time, {bad[-1].name} could not be used ({cause}){more}."
        if before.noticed_s + time_s - before.time_s < self._started_s and before.noticed_s < self._started_s:
            return "No file came, or it was removed while meltwatch was not running."
        watcher = self._intake.watcher
        if watcher.folder_trouble or watcher.unreadable:
            return "No file was found, and the input folder could not be read in full."
        return "No file came for this cycle."

    def _report(self, radar: str, missed: Sequence[Missed]) -> None:
        self._metrics.missed.labels(self._statuses.label(radar)).inc(len(missed))
        for cause, run in groupby(missed, key=lambda cycle: cycle.cause):
            first, *rest = (f"{datetime.fromtimestamp(cycle.time_s, UTC):%Y-%m-%dT%H:%M:%SZ}" for cycle in run)
            until = rest[-1] if rest else None
            log.warning("cycle missed", radar=radar, volume=first, until=until, cycles=len(rest) + 1, cause=cause)


def _period_s(status: RadarStatus, *series: Sequence[Arrival]) -> int:
    """The usual time between volumes, since `cycle_s` need not be set for a radar that sends whole ones."""
    steps_s = [after.time_s - before.time_s for volumes in series for before, after in pairwise(volumes)]
    usual_s = median_low([step_s for step_s in steps_s if step_s <= _REGULAR_SPAN_S] or [0])
    in_cycles_s = round(usual_s / status.cycle_s) * status.cycle_s
    # Volumes that start a few seconds early or late still follow the cycle.
    return max(status.cycle_s, in_cycles_s if abs(usual_s - in_cycles_s) < status.cycle_s / 10 else usual_s)


def _is_regular(volumes: Sequence[Arrival]) -> bool:
    deliveries = list({volume.delivery: volume.time_s for volume in volumes}.values())
    spans = zip(deliveries, deliveries[_REGULAR_COUNT - 1 :], strict=False)
    return any(abs(last_s - first_s) <= _REGULAR_SPAN_S for first_s, last_s in spans)


def _may_be_of(problem: Problem, time_s: int, period_s: int, before: Arrival) -> bool:
    """By the time in the file's name, which may be a sweep's own; else by when the file came."""
    if (named_s := time_in_name_s(problem.name)) is not None:
        return -60 < named_s - time_s < period_s - 30
    expected_s = before.noticed_s + time_s - before.time_s
    return problem.time_s >= before.noticed_s and abs(problem.time_s - expected_s) <= 1.5 * period_s
