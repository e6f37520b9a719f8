"""The main loop. It alone touches the state, and it sleeps until a file, a worker or a deadline wakes it."""

import sqlite3
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from meltwatch.config import Config
from meltwatch.daemon import log
from meltwatch.daemon.assembly.assembler import OpenVolume
from meltwatch.daemon.assembly.file_stage import FileStage
from meltwatch.daemon.clock import Clock
from meltwatch.daemon.intake import retries
from meltwatch.daemon.intake.model_feed import ModelFeed
from meltwatch.daemon.intake.read_queue import Entry
from meltwatch.daemon.intake.reading import read_and_copy
from meltwatch.daemon.monitoring.metrics import Metrics, Stage
from meltwatch.daemon.monitoring.radar_statuses import RadarStatuses
from meltwatch.daemon.monitoring.status import Snapshot
from meltwatch.daemon.publishing import worker_jobs
from meltwatch.daemon.publishing.corrections import Corrections
from meltwatch.daemon.publishing.publisher import Publisher
from meltwatch.daemon.publishing.volume_stage import VolumeStage
from meltwatch.daemon.retention import Retention
from meltwatch.daemon.state.ledger import Ledger
from meltwatch.daemon.state.state_file import raise_if_damaged
from meltwatch.folders import Tree
from meltwatch.radar import Site
from meltwatch.tracking.model_store import ModelStore, read_model
from meltwatch.workers.pool import Finished, Pool

# A job's tag: the stage that it is timed under, and what takes its answer.
Tag = tuple[Stage | None, Callable[[Any], None]]

_MOST_UNPUBLISHED = 200  # past this, volumes wait unprocessed for the spool to recover
_STATE_RETRY_S = 1.0


class Loop:
    def __init__(
        self,
        config: Config,
        connection: sqlite3.Connection,
        pool: Pool[Tag],
        correcting: Pool[None],
        store: ModelStore,
        metrics: Metrics,
        clock: Clock,
        wake: Callable[[], None],
    ) -> None:
        tree = Tree(config.input.directory, config.input.ignore, config.folders_besides("input"))
        ledger, folder = Ledger(connection, tree), config.model.directory
        self._connection = connection
        self._config = config
        self._pool = pool
        self._metrics = metrics
        self._clock = clock
        self._statuses = RadarStatuses(config, ledger, metrics, clock)
        self._models = ModelFeed(folder, config, store, metrics, clock, wake) if folder else None
        self._files = FileStage(config, tree, ledger, self._statuses, metrics, clock, wake)
        self._intake, self._assembler = self._files.intake, self._files.assembler
        self._publisher = Publisher(config, ledger, self._statuses, store, metrics, clock, self._assembler.release)
        self._volumes = VolumeStage(self._files, self._publisher, ledger, metrics, clock)
        self._corrections = Corrections(config, ledger, self._files.copies.folder, correcting, metrics, clock)
        tidy_models = self._models.forget_deleted if self._models else lambda: None
        self._retention = Retention(config, ledger, self._files, self._statuses, clock, tidy_models)
        self._intakes = [self._intake, *([self._models.intake] if self._models else [])]
        self._answers: deque[Finished[Tag]] = deque()
        self._state_trouble = log.Condition("the state file cannot be written", "the state file works again")
        self._state_retry_s = 0.0

    def __enter__(self) -> "Loop":
        for status in self._statuses.radars:
            if self._models and status.message:  # a radar that stays silent is looked up too
                self._models.add_site(Site(**status.message.radar.model_dump()))
        for intake in self._intakes:
            intake.watcher.start()
        return self

    def __exit__(self, *exception: object) -> None:
        for intake in self._intakes:
            intake.watcher.stop()

    @property
    def idle_s(self) -> float:
        """How long nothing is due."""
        turns_s = [intake.next_turn_s for intake in self._intakes]
        turns_s += [self._assembler.next_turn_s, self._publisher.next_turn_s, self._retention.next_turn_s]
        return max(self._state_retry_s, min(turns_s), 0.0) - self._clock.now_s()

    def reconfigure(self, config: Config) -> None:
        """Take a configuration with the same folders. Jobs that have begun keep their settings."""
        self._config = config
        self._pool.count, self._pool.deadline_s = config.workers.count, config.workers.deadline_s
        for intake in self._intakes:
            intake.reconfigure(config.input)
        for part in (self._statuses, self._files, self._publisher, self._corrections, self._retention, self._models):
            if part:
                part.reconfigure(config)

    def turn(self, answers: list[Finished[Tag]]) -> None:
        """Raises sqlite3.Error only for a damaged state file."""
        for answer in answers:
            if stage := answer.tag[0]:
                self._metrics.time_stage(stage, answer.duration_s)
        self._answers.extend(answers)
        self._corrections.listen()
        for intake in self._intakes:
            intake.advance()
        if self._clock.now_s() < self._state_retry_s:
            return
        try:
            self._retention.advance()  # first, since it may be what frees a full disk
            self._advance()
        except sqlite3.Error as error:
            raise_if_damaged(self._connection, error)
            self._state_trouble.fail(str(error))
            self._state_retry_s = self._clock.now_s() + _STATE_RETRY_S
        else:
            self._state_trouble.clear()

    def snapshot(self, base: Snapshot) -> Snapshot:
        watcher = self._intake.watcher
        troubles = (watcher.folder_trouble, self._publisher.trouble, self._state_trouble)
        causes = [sentence for trouble in troubles for sentence in trouble.sentences()]
        causes += [] if watcher.scanned else ["the input folder has not been scanned yet"]
        causes += [] if self._pool.warm else ["no worker is ready"]
        return Snapshot(
            now_s=self._clock.wall_s(),
            started_s=base.started_s,
            version=base.version,
            not_ready=tuple(causes),
            backlog_files=len(self._intake) + len(watcher.sightings),
            backlog_volumes=self._assembler.ready + len(self._volumes.jobs),
            open_volumes=self._assembler.waiting,
            spool_pending=len(self._publisher.outbox),
            spool_failing=bool(self._publisher.trouble),
            state_failing=bool(self._state_trouble),
            input_available=not watcher.folder_trouble,
            watcher_alive=watcher.alive,
            workers=self._pool.warm,
            radars=self._statuses.radars,
            problems=self._files.problems,
            unreadable_paths=self._unreadable_paths(),
            backlog_corrections=self._corrections.backlog,
            config_refusal=base.config_refusal,
            keys_needing_restart=base.keys_needing_restart,
        )

    def _advance(self) -> None:
        while self._answers:
            self._answers[0].tag[1](self._answers[0].value)
            self._answers.popleft()  # only now: an answer that could not be recorded is taken again
        self._files.advance()
        # Workers get their next job before the parent waits for the disk.
        while self._pool.has_room and self._start_job():
            pass
        if not (self._models and self._models.catching_up):
            self._volumes.hand_over()
        self._publisher.advance()
        self._corrections.advance(spool_failing=bool(self._publisher.trouble))

    def _unreadable_paths(self) -> tuple[tuple[str, str], ...]:
        paths = [pair for intake in self._intakes for pair in intake.watcher.unreadable.items()]
        if self._models and (cause := self._models.intake.watcher.folder_trouble.cause):
            paths.append((self._models.intake.tree.root, cause))
        return tuple(paths)

    def _start_job(self) -> bool:
        if self._models and (entry := self._models.intake.queue.take()):
            sites = list(self._models.sites.values())
            tag: Tag = (None, partial(self._models.finished, entry, sites))
            self._pool.submit(tag, read_model, entry.path, sites, deadlines=retries.deadlines(entry.timeouts))
            return True
        entry = self._intake.queue.peek()
        volume = None if len(self._publisher.outbox) >= _MOST_UNPUBLISHED else self._assembler.peek()
        # A file that came after the volume was ready goes first: a long queue of volumes must not keep it unread.
        if volume and not (entry and entry.noticed_s > (volume.sealed_s or 0.0)):
            self._start_volume(volume)
        elif entry:
            self._intake.queue.take()
            self._start_file(entry)
        return bool(volume or entry)

    def _start_volume(self, volume: OpenVolume) -> None:
        job, config = self._volumes.begin(volume, self._pool.deadline_s), self._config
        if self._models and job.group.shares:
            self._models.add_site(replace(job.group.site, id=volume.key.radar))
        self._pool.submit(
            ("process", partial(self._volumes.finished, job)),
            worker_jobs.process_group,
            *(job.group, self._files.copies.folder, config.for_radar(volume.key.radar), bool(config.archive.directory)),
            deadlines=retries.deadlines(volume.timeouts),
        )

    def _start_file(self, entry: Entry) -> None:
        answer, deadlines = partial(self._files.finished, entry), retries.deadlines(entry.timeouts)
        entry.taken_s = self._clock.now_s()
        if entry.probe:
            self._pool.submit((None, answer), worker_jobs.probe, entry.path, self._config, deadlines=deadlines)
        else:
            self._metrics.time_stage("queue", entry.taken_s - entry.noticed_s)
            copy = self._files.copies.reserve(entry)
            self._pool.submit(("read", answer), read_and_copy, entry.path, entry.stamp, copy, deadlines=deadlines)
