"""Corrected volumes, after their messages. They have a worker of their own, so that no message waits for one.

The state says which are due, so a restart loses none.
"""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from meltwatch.config import Config
from meltwatch.daemon import log
from meltwatch.daemon.clock import Clock
from meltwatch.daemon.intake import retries
from meltwatch.daemon.monitoring.metrics import Metrics
from meltwatch.daemon.publishing import worker_jobs
from meltwatch.daemon.publishing.spool import Spool
from meltwatch.daemon.state.ledger import Ledger
from meltwatch.message import Message
from meltwatch.volumes.grouping import VolumeKey
from meltwatch.volumes.loading import Group
from meltwatch.workers.pool import Failure, Pool

_TOO_LATE_S = 3600.0  # a worker that cannot keep up must not hold on to ever more copies


@dataclass(eq=False)
class _Job:
    key: VolumeKey
    message: Message
    failures: int = 0
    answer: str | Failure | None = None  # the name that its staged file should get


class Corrections:
    def __init__(
        self, config: Config, ledger: Ledger, copies: Path, pool: Pool[None], metrics: Metrics, clock: Clock
    ) -> None:
        self.backlog = 0
        self._ledger = ledger
        self._copies = copies
        self._pool = pool
        self._metrics = metrics
        self._clock = clock
        self._spool = Spool(config.spool.directory, config.state.directory)
        self._job: _Job | None = None
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        self._config = config
        self._pool.count, self._pool.deadline_s = int(config.spool.corrected_volumes), config.workers.deadline_s

    def listen(self) -> None:
        """Call in every turn, or a worker's news would wake the main loop again and again."""
        for finished in self._pool.wait(0):
            if self._job:
                self._job.answer = finished.value

    def advance(self, *, spool_failing: bool) -> None:
        if self._job and self._job.answer is not None:
            self._finish(self._job, self._job.answer)
        if self._job and not self._pool.count and not self._pool.busy:
            self._job = None  # it was to be tried again, but the option has been turned off
        if not (self._job or spool_failing) and (due := self._ledger.newest_uncorrected()):
            key, since_s, message = due
            if not self._pool.count or self._clock.wall_s() > since_s + _TOO_LATE_S:
                self._end(_Job(key, message), "skipped", "over an hour late" if self._pool.count else "turned off")
            elif self._pool.has_room:
                self._job = _Job(key, message)
        if (job := self._job) and self._pool.has_room:
            group = Group(job.key, self._ledger.shares(job.key))
            arguments = (group, self._copies, job.message, self._config.for_radar(job.key.radar), self._spool)
            self._pool.submit(None, worker_jobs.stage_corrected, *arguments, deadlines=retries.deadlines(job.failures))
        self.backlog = self._ledger.count_uncorrected()

    def _finish(self, job: _Job, answer: str | Failure) -> None:
        """Safe to repeat after a state error."""
        if isinstance(answer, str):
            try:
                self._spool.move([(self._spool.corrected_stage, answer)])
            except OSError as error:
                answer = job.answer = Failure("error", error.strerror or str(error))
            else:
                self._end(job, "published")
                return
        with contextlib.suppress(OSError):
            self._spool.discard_corrected()
        if answer.kind in ("crashed", "timed_out") and job.failures < retries.MOST_RETRIES:
            job.failures, job.answer = job.failures + 1, None
        else:
            self._end(job, "failed", answer.cause, answer.trace)

    def _end(self, job: _Job, outcome: str, cause: str = "", trace: str = "") -> None:
        if self._ledger.published(job.key).revision == job.message.revision:  # else the new revision is due
            with self._ledger.transaction():
                self._ledger.set_uncorrected(job.key, None)
        self._job = None
        self._metrics.corrected.labels(outcome).inc()
        where = {"radar": job.key.radar, "volume": f"{job.key.time:%Y-%m-%dT%H:%M:%SZ}"}
        say = log.debug if outcome == "published" else log.warning
        say(f"corrected volume {outcome}", **where, revision=job.message.revision, cause=cause, trace=trace)
