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


def copy_path(folder: Path, path: str, stamp: Stamp) -> str:
    """It has the file's own name, which readers and messages use."""
    return f"{folder}/{_subfolder(path, stamp)}/{path.rpartition('/')[2]}"


class Copies:
    def __init__(self, state_directory: Path, max_mb: float, clock: Clock) -> None:
        self.folder = state_directory / FOLDER
        self.max_mb = max_mb
        self._clock = clock
        self._reserved: dict[Entry, str] = {}
        found = {}
        for folder in self.folder.glob("*/"):
            with contextlib.suppress(OSError):
                size = sum(path.stat().st_size for path in folder.iterdir())
                found[folder.name] = _Copy(size, folder.stat().st_mtime)
        self._copies = dict(sorted(found.items(), key=lambda item: item[1].made_s))  # by subfolder, oldest first
        self._bytes = sum(copy.size for copy in self._copies.values())

    @property
    def is_crowded(self) -> bool:
        return self._bytes > self.max_mb * 1e6 / 2

    def reserve(self, entry: Entry) -> str | None:
        """Where to copy a file that is about to be read; None if there is no room. Follow it with `settle`."""
        name = _subfolder(entry.path, entry.stamp)
        self._remove(name)  # a crash may have cut an earlier copy short
        # Files that have lain in the input for a while are likely to stay, and must leave room for those that may not.
        if self._bytes + entry.stamp.size > self.max_mb * 1e6 * (0.75 if entry.backlog else 1):
            return None
        self._copies[name] = _Copy(entry.stamp.size, self._clock.now_s())
        self._bytes += entry.stamp.size
        self._reserved[entry] = name
        return copy_path(self.folder, entry.path, entry.stamp)

    def settle(self, entry: Entry, *, keep: bool) -> None:
        if (name := self._reserved.pop(entry, None)) and not keep:
            self._remove(name)

    def tidy(self, in_use: Iterable[tuple[str, Stamp]]) -> None:
        """Of the copies that no volume waits for, remove the old ones, and more while they fill over half the room."""
        needed = {_subfolder(*file) for file in in_use} | set(self._reserved.values())
        for name, copy in list(self._copies.items()):
            if name not in needed and (self.is_crowded or self._clock.now_s() > copy.made_s + _KEEP_S):
                self._remove(name)

    def _remove(self, name: str) -> None:
        if copy := self._copies.pop(name, None):
            self._bytes -= copy.size
            shutil.rmtree(self.folder / name, ignore_errors=True)


def _subfolder(path: str, stamp: Stamp) -> str:
    return hashlib.blake2b(os.fsencode(f"{path}{tuple(stamp)}"), digest_size=12).hexdigest()
