"""Deleting what has been kept long enough, a little in each turn of the main loop.

Age counts from arrival or publication, never from the radar's time: old data is processed like new data.
"""

import contextlib
import os
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from meltwatch.config import Config
from meltwatch.config.sections import DAY_S
from meltwatch.daemon import log
from meltwatch.daemon.assembly.file_stage import FileStage
from meltwatch.daemon.clock import Clock
from meltwatch.daemon.monitoring.radar_statuses import RadarStatuses
from meltwatch.daemon.state.ledger import Ledger
from meltwatch.daemon.state.state_file import NAME as STATE_NAME
from meltwatch.products.profile_archive import is_profile

_STEP = 200  # files or records between two turns of the main loop
_LONGEST_PAUSE_S = 600.0
_COPIES_PAUSE_S = 60.0
_CROWDED_PAUSE_S = 2.0
_COPIES_REST = 20  # times as long as tidying them took, which is long beside a large backlog


class Retention:
    def __init__(
        self,
        config: Config,
        ledger: Ledger,
        files: FileStage,
        statuses: RadarStatuses,
        clock: Clock,
        also: Callable[[], None],
    ) -> None:
        self._config = config
        self._ledger = ledger
        self._files = files
        self._statuses = statuses
        self._clock = clock
        self._also = also
        self._next_archive_s = 0.0
        self._copies_tidied_s = clock.now_s()
        self._round: Iterator[None] | None = None
        self._next_round_s = clock.now_s() + min(self._pause_s, 10.0)

    @property
    def next_turn_s(self) -> float:
        return 0.0 if self._round else self._next_round_s

    @property
    def _pause_s(self) -> float:
        config = self._config
        shortest_days = min(section.retention_days for section in (config.spool, config.state, config.archive))
        shortest_days = min(shortest_days, config.spool.corrected_retention_days)
        return min(max(shortest_days * DAY_S / 4, 0.5), _LONGEST_PAUSE_S)

    def reconfigure(self, config: Config) -> None:
        self._config = config
        self._next_round_s = min(self._next_round_s, self._clock.now_s() + self._pause_s)

    def advance(self) -> None:
        copies, now_s = self._files.copies, self._clock.now_s()
        if now_s > self._copies_tidied_s + (_CROWDED_PAUSE_S if copies.is_crowded else _COPIES_PAUSE_S):
            copies.tidy(self._ledger.files_in_use())
            self._copies_tidied_s = now_s + _COPIES_REST * (self._clock.now_s() - now_s)
        if self._round is None and self._clock.now_s() >= self._next_round_s:
            self._round = self._steps()
        if self._round and next(self._round, "over"):
            self._round, self._next_round_s = None, self._clock.now_s() + self._pause_s

    def _steps(self) -> Iterator[None]:
        config = self._config
        for name in ("messages", "vpr"):
            yield from self._expire(config.spool.directory / name, config.spool.retention_days, _is_output)
        if config.spool.corrected_volumes:
            days = config.spool.corrected_retention_days
            yield from self._expire(config.spool.directory / "corrected", days, lambda path: path.suffix == ".h5")
        # Another daemon may be about to rename what it staged, so only the long abandoned go.
        yield from self._expire(config.spool.directory / "tmp", max(config.spool.retention_days, 30), lambda path: True)
        if config.archive.directory and self._clock.now_s() >= self._next_archive_s:
            # A year of profiles is too many files to look at in every round.
            self._next_archive_s = self._clock.now_s() + min(config.archive.retention_days / 4, 1) * DAY_S
            yield from self._expire(config.archive.directory, config.archive.retention_days, is_profile)
        for path in config.state.directory.glob(f"{STATE_NAME}.damaged-*"):
            with contextlib.suppress(OSError):
                if path.stat().st_ctime < self._clock.wall_s() - config.state.retention_days * DAY_S:
                    path.unlink()
        self._also()
        yield from self._expire_records()

    def _expire(self, folder: Path, days: float, is_ours: Callable[[Path], bool]) -> Iterator[None]:
        before_s = self._clock.wall_s() - days * DAY_S
        removed = 0
        for parent, _, names in os.walk(folder, topdown=False):
            paths = (Path(parent, name) for name in names)
            earlier = removed
            while chunk := list(islice(paths, _STEP)):
                removed += sum(_remove_if_old(path, before_s, is_ours) for path in chunk)
                yield
            emptied = Path(parent)
            with contextlib.suppress(OSError):  # not empty
                while removed > earlier and emptied != folder:
                    emptied.rmdir()
                    emptied = emptied.parent
        if removed:
            log.debug("old files removed", folder=folder, count=removed)

    def _expire_records(self) -> Iterator[None]:
        """A file's record goes only when the file was missing at two checks a whole retention apart.

        So no file is ever read twice, even if its folder was unmounted for a while.
        """
        keep_s = self._config.state.retention_days * DAY_S
        before_s = self._clock.now_s() - keep_s
        intake = self._files.intake
        while not intake.watcher.folder_trouble and (due := self._ledger.files_unchecked_since(before_s, _STEP)):
            forgotten = []
            with self._ledger.transaction():
                for path, was_gone in due:
                    gone = _is_gone(path)
                    if gone and was_gone:
                        forgotten.append((path, self._ledger.stamp(path)))
                        self._ledger.forget_file(path)
                    else:
                        self._ledger.note_check(path, self._clock.now_s(), gone=gone)
            for path, stamp in forgotten:
                if stamp:
                    intake.forget(path, stamp)
            yield
        with self._ledger.transaction():
            self._ledger.forget_replaced(before_s)
            self._ledger.cycles.forget_missed(self._clock.wall_s() - keep_s)
        looked_at = _STEP
        while looked_at == _STEP:
            with self._ledger.transaction():
                looked_at = self._ledger.forget_volumes(before_s, self._clock.now_s(), _STEP)
            yield
        with self._ledger.transaction():
            self._statuses.forget_silent(self._clock.wall_s() - max(keep_s, DAY_S))
        self._files.refresh_problems()


def _is_output(path: Path) -> bool:
    return path.suffix in (".json", ".nc")


def _remove_if_old(path: Path, before_s: float, is_ours: Callable[[Path], bool]) -> bool:
    try:
        if path.is_file() and path.stat().st_mtime < before_s and is_ours(path):
            path.unlink()
            return True
    except OSError:
        pass  # a consumer was quicker, or the disk is read-only, which is reported elsewhere
    return False


def _is_gone(path: str) -> bool:
    try:
        Path(path).stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False
