"""What becomes of each input file once a worker has looked at it."""

from collections.abc import Callable, Sequence

from meltwatch.config import Config
from meltwatch.daemon import log
from meltwatch.daemon.assembly.assembler import Assembler
from meltwatch.daemon.clock import Clock
from meltwatch.daemon.intake.pending_files import Intake
from meltwatch.daemon.intake.read_queue import Entry
from meltwatch.daemon.monitoring.metrics import Metrics
from meltwatch.daemon.monitoring.radar_statuses import RadarStatuses
from meltwatch.daemon.state.ledger import Ledger
from meltwatch.daemon.state.records import Problem
from meltwatch.errors import InputError
from meltwatch.folders import Tree, printable, stamp_of
from meltwatch.volumes.grouping import NO_RHOHV, VolumeKey, volume_key
from meltwatch.volumes.loading import ShareRef, Survey
from meltwatch.workers.pool import Failure

_PROBLEMS_SHOWN = 20
_LONGEST_CAUSE = 500


class FileStage:
    def __init__(
        self,
        config: Config,
        tree: Tree,
        ledger: Ledger,
        statuses: RadarStatuses,
        metrics: Metrics,
        clock: Clock,
        wake: Callable[[], None],
    ) -> None:
        self.intake = Intake("input", tree, config.input, clock, wake, self._vanished)
        self.assembler = Assembler(config, ledger, clock, self._companion_settled)
        self.problems: tuple[Problem, ...] = ()
        self._config = config
        self._tree = tree
        self._ledger = ledger
        self._statuses = statuses
        self._metrics = metrics
        self._clock = clock
        for path, stamp in ledger.files():
            self.intake.remember(path, stamp)
        self.refresh_problems()

    def reconfigure(self, config: Config) -> None:
        self._config = config
        self.assembler.reconfigure(config)

    def finished(self, entry: Entry, value: Survey | Failure | None) -> None:
        """Take a worker's answer; None is a probe that found nothing wrong. Safe to repeat after a state error."""
        self.intake.queue.answered(entry)
        if not self.intake.is_current(entry):
            return
        if isinstance(value, Failure):
            self._failed(entry, value)
        elif value is None:
            self.intake.drop(entry)
        else:
            self._accept(entry, value)

    def note_problem(self, path: str, cause: str, radar: str | None = None, name: str | None = None) -> None:
        """Call inside a transaction, and `refresh_problems` after it."""
        name = printable(self._tree.relative(name or path))
        self._ledger.add_problem(path, Problem(self._clock.wall_s(), name, printable(cause)[:_LONGEST_CAUSE], radar))

    def refresh_problems(self) -> None:
        self.problems = self._ledger.recent_problems(_PROBLEMS_SHOWN)

    def _failed(self, entry: Entry, failure: Failure) -> None:
        if stamp_of(entry.path) is None:
            self.intake.drop(entry)
            self._vanished(entry.path)
        elif failure.kind == "unreadable" and not entry.settled:
            self.intake.let_settle(entry)
        elif failure.kind == "crashed" and not (entry.crashes or entry.probe):
            entry.crashes += 1  # the worker may have been killed from outside, through no fault of the file
            self.intake.enqueue(entry)
        else:
            self._record(entry, [], [InputError(entry.path, failure.cause)])
            self._metrics.count_file(failure.kind)
            name = self._tree.relative(entry.path)
            log.warning("file set aside", file=name, outcome=failure.kind, cause=failure.cause, trace=failure.trace)

    def _accept(self, entry: Entry, found: Survey) -> None:
        shares = [(volume_key(ref.info, self._config.for_radar(ref.info.site.id).volume), ref) for ref in found.shares]
        repeated = bool(shares) and all(self._is_repeat(key, ref) for key, ref in shares)
        self._record(entry, shares, found.problems)
        has_rhohv = any(ref.info.has_rhohv for ref in found.shares)
        # Whether a file without RHOHV is of use shows only once the rest of its volume is there.
        companion = None if has_rhohv or repeated else entry.path
        for key, ref in shares:
            self.assembler.arrived(key, entry.noticed_s, has_rhohv=ref.info.has_rhohv, companion=companion)
            self.intake.queue.learn(entry.path, key.radar)
            companion = None
        name = self._tree.relative(entry.path)
        if repeated or has_rhohv:
            self._metrics.count_file("duplicate" if repeated else "accepted")
            log.debug("file read", file=name, outcome="duplicate" if repeated else "accepted")
        elif shares:
            log.info("file without RHOHV; it can only lend its moments to a sweep that has it", file=name)
        for problem in found.problems:
            self._metrics.count_file("unreadable")
            log.warning("archive member skipped", file=self._tree.relative(problem.source), cause=problem.cause)

    def _is_repeat(self, key: VolumeKey, ref: ShareRef) -> bool:
        return any(known.info.sweeps == ref.info.sweeps for known in self._ledger.shares(key))

    def _record(
        self, entry: Entry, shares: Sequence[tuple[VolumeKey, ShareRef]], problems: Sequence[InputError]
    ) -> None:
        with self._ledger.transaction():
            old_stamp, old_keys = self._ledger.forget_file(entry.path)
            self._ledger.add_file(entry.path, entry.stamp, self._clock.now_s())
            for key, ref in shares:
                self._ledger.add_share(key, ref, entry.noticed_s)
            for radar in {key.radar for key, ref in shares if ref.info.has_rhohv}:
                self._statuses.note_input(radar)
            for problem in problems:
                self.note_problem(entry.path, problem.cause, name=problem.source)
        if old_stamp:
            self.intake.forget(entry.path, old_stamp)
        self.intake.remember(entry.path, entry.stamp)
        self.intake.drop(entry)
        for key in old_keys:
            self.assembler.touch(key)
        if problems or old_stamp:
            self.refresh_problems()

    def _companion_settled(self, path: str, useful: bool) -> None:
        self._metrics.count_file("accepted" if useful else "no_rhohv")
        if not useful:
            log.debug("file not used", file=self._tree.relative(path), outcome="no_rhohv", cause=NO_RHOHV)

    def _vanished(self, path: str) -> None:
        self._metrics.count_file("vanished")
        log.info("file vanished before it was read", file=self._tree.relative(path), outcome="vanished")
