"""What becomes of each volume once a worker has processed it, or failed to."""

import math
from dataclasses import dataclass

from meltwatch.daemon import log
from meltwatch.daemon.assembly.assembler import OpenVolume
from meltwatch.daemon.assembly.file_stage import FileStage
from meltwatch.daemon.clock import Clock
from meltwatch.daemon.intake import retries
from meltwatch.daemon.monitoring.metrics import Metrics
from meltwatch.daemon.publishing.publisher import Outgoing, Publisher
from meltwatch.daemon.publishing.worker_jobs import Processed
from meltwatch.daemon.state.ledger import Ledger
from meltwatch.folders import printable, stamp_of
from meltwatch.volumes.grouping import Plan
from meltwatch.volumes.loading import Group
from meltwatch.workers.pool import Failure

_OVERTAKE_AFTER_S = 2.0  # a radar's results keep the order of their jobs, unless one is this much slower


@dataclass(eq=False)
class VolumeJob:
    volume: OpenVolume
    group: Group
    deadline_s: float
    outgoing: Outgoing | None = None


class VolumeStage:
    def __init__(self, files: FileStage, publisher: Publisher, ledger: Ledger, metrics: Metrics, clock: Clock) -> None:
        self.jobs: list[VolumeJob] = []  # begun, and not yet with the publisher
        self._files = files
        self._assembler = files.assembler
        self._publisher = publisher
        self._ledger = ledger
        self._metrics = metrics
        self._clock = clock

    def begin(self, volume: OpenVolume, deadline_s: float) -> VolumeJob:
        """Start on the volume at the head of the assembler's queue."""
        job = VolumeJob(volume, Group(volume.key, self._ledger.shares(volume.key)), deadline_s)
        self._assembler.take(volume)
        self.jobs.append(job)
        self._metrics.time_stage("assemble", (volume.sealed_s or math.nan) - volume.first_s)
        return job

    def finished(self, job: VolumeJob, value: Processed | Failure) -> None:
        """Take a worker's answer. Safe to repeat after a state error."""
        if isinstance(value, Failure):
            self._failed(job, value)
        else:
            job.outgoing = self._outgoing(job, value)
        if job.outgoing is None:
            self.jobs.remove(job)
            self._assembler.release(job.volume)

    def hand_over(self) -> None:
        """Pass finished jobs to the publisher."""
        behind: set[str] = set()
        for job in list(self.jobs):
            radar, outgoing = job.volume.key.radar, job.outgoing
            if outgoing and (radar not in behind or self._clock.now_s() > outgoing.processed_s + _OVERTAKE_AFTER_S):
                self.jobs.remove(job)
                self._publisher.outbox.append(outgoing)
            else:
                behind.add(radar)

    def _outgoing(self, job: VolumeJob, processed: Processed) -> Outgoing | None:
        volume, plan = job.volume, processed.plan
        if self._drop_lost_files(job, processed) and processed.result:
            volume.last_s = self._clock.now_s()
            return None
        published = self._ledger.published(volume.key)
        if processed.result is None:
            self._missed(volume, "Its files were replaced or deleted before they were used, and no copy was kept.")
            return None
        if plan.fingerprint == published.fingerprint:
            return None
        if plan.size < published.size:
            log.warning("no revision: earlier files are gone", radar=volume.key.radar, volume=volume.key.time)
            return None
        volume.failures = volume.timeouts = 0
        nothing_lost = plan.size >= Plan([ref.info for ref in job.group.shares]).size
        complete = nothing_lost and self._assembler.is_complete(volume, plan)
        return Outgoing(volume, processed.result, plan, complete, processed.profile, self._clock.now_s())

    def _drop_lost_files(self, job: VolumeJob, processed: Processed) -> bool:
        """Strike the files that could not be read again. True if one was sent anew, and must be waited for."""
        key, intake, resent = job.volume.key, self._files.intake, False
        for ref, cause in processed.lost:
            stamp = stamp_of(ref.path)
            if stamp != ref.stamp:
                cause = f"{'replaced' if stamp else 'deleted'} before its volume was processed, and no copy was kept"
            with self._ledger.transaction():
                self._ledger.drop_shares(key, ref)
                self._files.note_problem(None, ref.path, cause, key.radar)
            self._files.refresh_problems()
            self._metrics.count_file("lost")
            name = intake.tree.relative(ref.path)
            log.warning("file left out of its volume", file=name, outcome="lost", volume=key.time, cause=cause)
            resent |= stamp not in (None, ref.stamp)
        return resent

    def _missed(self, volume: OpenVolume, cause: str) -> None:
        self._files.missed.failed(volume.key, cause, volume.settings.cycle_s)

    def _failed(self, job: VolumeJob, failure: Failure) -> None:
        volume, plan = job.volume, Plan([ref.info for ref in job.group.shares])
        paths = list(dict.fromkeys(job.group.shares[position].path for position in plan.used))
        where = {"radar": volume.key.radar, "volume": volume.key.time, "cause": failure.cause}
        if failure.kind == "timed_out" and volume.timeouts < retries.MOST_RETRIES:
            volume.timeouts += 1
            volume.retry_s = self._clock.now_s() + retries.pause_s(volume.timeouts, job.deadline_s)
            self._metrics.retries.inc()
            log.warning("volume will be tried again", **where)
            return
        if failure.kind != "unreadable" and not volume.failures:
            log.warning("volume failed; trying its files one by one", **where)
            for path in paths:
                self._files.intake.look_again(path, probe=True, timeouts=volume.timeouts)
            volume.failures, volume.last_s = 1, self._clock.now_s()
            return
        with self._ledger.transaction():
            self._ledger.give_up(volume.key, plan.fingerprint)
            for path in paths:
                self._files.note_problem(path, path, failure.cause, volume.key.radar)
        self._files.refresh_problems()
        self._missed(volume, f"Its files came, but could not be processed: {printable(failure.cause)}.")
        for path in paths:
            self._metrics.count_file(failure.kind)
            name = self._files.intake.tree.relative(path)
            log.warning("file set aside", file=name, outcome=failure.kind, **where, trace=failure.trace)
