"""What becomes of each input file once a worker has looked at it."""

from collections.abc import Callable, Sequence

from meltwatch.config import Config
from meltwatch.daemon import log
from meltwatch.daemon.assembly.assembler import Assembler
from meltwatch.daemon.assembly.filing import Filed, file_share
from meltwatch.daemon.assembly.missed_cycles import MissedCycles
from meltwatch.daemon.clock import Clock
from meltwatch.daemon.intake import retries
from meltwatch.daemon.intake.copies import Copies
from meltwatch.daemon.intake.pending_files import Intake
from meltwatch.daemon.intake.read_queue import Entry
from meltwatch.daemon.intake.reading import Read
from meltwatch.daemon.monitoring.metrics import Metrics
from meltwatch.daemon.monitoring.radar_statuses import RadarStatuses
from meltwatch.daemon.state.ledger import Ledger
from meltwatch.daemon.state.records import Problem
from meltwatch.errors import InputError
from meltwatch.folders import Tree, printable, stamp_of
from meltwatch.volumes.descriptions import NO_RHOHV, no_rhohv, position_problem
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
        self.assembler = Assembler(config, ledger, clock, self._companion_settled, self.intake.is_reading)
        self.copies = Copies(config.state.directory, config.state.max_copies_mb, clock)
        self.missed = MissedCycles(ledger, self.intake, statuses, metrics, clock)
        self.problems: tuple[Problem, ...] = ()
        self._config = config
        self._tree = tree
        self._ledger = ledger
        self._statuses = statuses
        self._metrics = metrics
        self._clock = clock
        self._unread: list[tuple[str, str]] = []  # paths and causes, until they are on record
        self._copy_trouble = log.Condition("input files cannot be copied", "input files are copied again")
        for path, stamp in ledger.files():
            self.intake.remember(path, stamp)
        self.refresh_problems()

    def reconfigure(self, config: Config) -> None:
        self._config = config
        self.assembler.reconfigure(config)
        self.copies.max_mb = config.state.max_copies_mb
        for status in self._statuses.radars:
            self.missed.check_at(status.id, self._clock.now_s())

    def advance(self) -> None:
        if self._unread:
            with self._ledger.transaction():
                for path, cause in self._unread:
                    self.note_problem(None, path, cause)
            self._unread.clear()
            self.refresh_problems()
        self.assembler.advance(self.intake.horizon_s)
        self.missed.advance()

    def finished(self, entry: Entry, value: Read | Failure | None) -> None:
        """Take a worker's answer; None is a probe that found nothing wrong. Safe to repeat after a state error."""
        self.intake.queue.answered(entry)
        current = self.intake.is_current(entry)
        if current and isinstance(value, Read):
            self._accept(entry, value.survey)
            if value.copy_failure:
                self._copy_trouble.fail(value.copy_failure)
            else:
                self._copy_trouble.clear()
        elif current and isinstance(value, Failure):
            self._failed(entry, value)
        elif current:
            self.intake.drop(entry)
        self.copies.settle(entry, keep=current and isinstance(value, Read) and not value.copy_failure)

    def note_problem(self, path: str | None, name: str, cause: str, radar: str | None = None) -> None:
        """Call inside a transaction, and `refresh_problems` after it. It is listed until `path` is replaced."""
        radar = radar or self.intake.queue.likely_radar(path or name) or None
        name, cause = printable(self._tree.relative(name)), printable(cause)[:_LONGEST_CAUSE]
        self._ledger.add_problem(path, Problem(self._clock.wall_s(), name, cause, radar))

    def refresh_problems(self) -> None:
        self.problems = self._ledger.recent_problems(_PROBLEMS_SHOWN)

    def _failed(self, entry: Entry, failure: Failure) -> None:
        if stamp_of(entry.path) is None:
            self.intake.drop(entry)
            self._vanished(entry.path, "deleted")
        elif failure.kind == "unreadable" and not entry.settled:
            self.intake.let_settle(entry)
        elif failure.kind == "crashed" and not (entry.crashes or entry.probe):
            entry.crashes += 1  # the worker may have been killed from outside, through no fault of the file
            self.intake.enqueue(entry)
        elif failure.kind == "timed_out" and entry.timeouts < retries.MOST_RETRIES and not entry.probe:
            self.intake.try_later(entry, retries.pause_s(entry.timeouts + 1, self._config.workers.deadline_s))
            self._metrics.retries.inc()
            log.warning("file will be tried again", file=self._tree.relative(entry.path), cause=failure.cause)
        else:
            self._set_aside(entry, failure)

    def _set_aside(self, entry: Entry, failure: Failure) -> None:
        self._record(entry, [], [InputError(entry.path, failure.cause)])
        self._metrics.count_file(failure.kind)
        name = self._tree.relative(entry.path)
        log.warning("file set aside", file=name, outcome=failure.kind, cause=failure.cause, trace=failure.trace)

    def _accept(self, entry: Entry, found: Survey) -> None:
        sites = (ref.info.site for ref in found.shares if ref.info.sweeps)
        if cause := next(filter(None, (position_problem(s, self._config.for_radar(s.id)) for s in sites)), None):
            self._set_aside(entry, Failure("unreadable", cause))
            return
        filed = self._record(entry, found.shares, found.problems)
        repeated = bool(filed) and all(share.is_repeat for share in filed)
        has_rhohv = any(ref.info.has_rhohv for ref in found.shares)
        # Whether a file without RHOHV is of use shows only once the rest of its volume is there.
        companion = None if has_rhohv or repeated else entry.path
        for key, ref, _, moved in filed:
            self.assembler.arrived(key, entry.noticed_s, has_rhohv=ref.info.has_rhohv, companion=companion)
            for old, new in moved:
                self.assembler.moved(old, new, entry.noticed_s)
            self.intake.queue.learn(entry.path, key.radar)
            self.missed.check_at(key.radar, self._clock.now_s() + self.assembler.grace_s)
            companion = None
        name, infos = self._tree.relative(entry.path), [ref.info for ref in found.shares]
        if repeated or has_rhohv:
            self._metrics.count_file("duplicate" if repeated else "accepted")
            log.debug("file read", file=name, outcome="duplicate" if repeated else "accepted")
        elif any(info.timing != "chunk" for info in infos):
            event = "file without RHOHV; it can only lend its moments to a sweep that has it"
            log.info(event, file=name, cause=no_rhohv(infos))
        for problem in found.problems:
            self._metrics.count_file("unreadable")
            log.warning("archive member skipped", file=self._tree.relative(problem.source), cause=problem.cause)

    def _record(self, entry: Entry, refs: Sequence[ShareRef], problems: Sequence[InputError]) -> list[Filed]:
        with self._ledger.transaction():
            old_stamp = self._ledger.stamp(entry.path)
            old_keys = self._ledger.add_file(entry.path, entry.stamp, self._clock.now_s())
            filed = [file_share(ref, entry.noticed_s, self._ledger, self._config, self._clock) for ref in refs]
            for radar in {share.key.radar for share in filed if share.ref.info.has_rhohv}:
                self._statuses.note_input(radar)
            for problem in problems:
                self.note_problem(entry.path, problem.source, problem.cause)
        if old_stamp:
            self.intake.forget(entry.path, old_stamp)
        self.intake.remember(entry.path, entry.stamp)
        self.intake.drop(entry)
        for key in old_keys:
            self.assembler.touch(key)
        if problems or old_stamp:
            self.refresh_problems()
        return filed

    def _companion_settled(self, path: str, useful: bool) -> None:
        self._metrics.count_file("accepted" if useful else "no_rhohv")
        if not useful:
            log.debug("file not used", file=self._tree.relative(path), outcome="no_rhohv", cause=NO_RHOHV)

    def _vanished(self, path: str, how: str) -> None:
        self._metrics.count_file("vanished")
        # Writers delete and rename their temporary files all the time, but a name that is used again has lost data.
        say = log.warning if how == "replaced" else log.info
        say("file vanished before it was read", file=self._tree.relative(path), outcome="vanished", cause=how)
        if how == "replaced":
            self._unread.append((path, "replaced before it was read"))
