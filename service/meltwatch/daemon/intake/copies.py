"""Copies of recent input files, so that a sweep that was accepted survives its file's replacement or deletion.

A worker makes each copy as it first reads the file. The parent decides which to make, and removes them.
"""

import contextlib
import hashlib
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from meltwatch.daemon.clock import Clock
from meltwatch.daemon.intake.read_queue import Entry
from meltwatch.folders import Stamp

FOLDER = "copies"  # in the state's folder

_KEEP_S = 1800.0  # for the revision that a late sweep brings


class _Copy(NamedTuple):
    size: int
    made_s: float


def copy_path(folder: Path, path: str, stamp: Stamp) -> Path:
    """It has the file's own name, which readers and messages use."""
    digest = hashlib.blake2b(os.fsencode(f"{path}{tuple(stamp)}"), digest_size=12).hexdigest()
    return folder / digest / Path(path).name


class Copies:
    def __init__(self, state_directory: Path, max_mb: float, clock: Clock) -> None:
        self.folder = state_directory / FOLDER
        self.max_mb = max_mb
        self._clock = clock
        self._copies: dict[Path, _Copy] = {}  # by folder, oldest first
        self._reserved: dict[Entry, Path] = {}
        for folder in self.folder.glob("*/"):
            with contextlib.suppress(OSError):
                size = sum(path.stat().st_size for path in folder.iterdir())
                self._copies[folder] = _Copy(size, folder.stat().st_mtime)
        self._copies = dict(sorted(self._copies.items(), key=lambda item: item[1].made_s))
        self._bytes = sum(copy.size for copy in self._copies.values())

    @property
    def is_crowded(self) -> bool:
        return self._bytes > self.max_mb * 1e6 / 2

    def reserve(self, entry: Entry) -> Path | None:
        """Where to copy a file that is about to be read; None if there is no room. Follow with `settle`."""
        target = copy_path(self.folder, entry.path, entry.stamp)
        if target.parent in self._copies:
            self._remove(target.parent)  # a crash may have cut it short
        # Files that have lain in the input for a while are likely to stay, and must leave room for those that may not.
        room = self.max_mb * 1e6 * (0.75 if entry.backlog else 1) - self._bytes
        if entry.stamp.size > room:
            return None
        self._copies[target.parent] = _Copy(entry.stamp.size, self._clock.now_s())
        self._bytes += entry.stamp.size
        self._reserved[entry] = target.parent
        return target

    def settle(self, entry: Entry, *, keep: bool) -> None:
        if (folder := self._reserved.pop(entry, None)) and not keep:
            self._remove(folder)

    def tidy(self, in_use: Iterable[tuple[str, Stamp]]) -> None:
        """Of the copies that no volume waits for, remove the old ones, and more while they fill over half the room."""
        needed = {copy_path(self.folder, *file).parent for file in in_use} | set(self._reserved.values())
        for folder, copy in list(self._copies.items()):
            if folder not in needed and (self.is_crowded or self._clock.now_s() > copy.made_s + _KEEP_S):
                self._remove(folder)

    def _remove(self, folder: Path) -> None:
        self._bytes -= self._copies.pop(folder, _Copy(0, 0.0)).size
        shutil.rmtree(folder, ignore_errors=True)
