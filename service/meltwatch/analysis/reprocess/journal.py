"""The work file of a run: the files found, what they hold, and the volumes done.

Each step is one transaction, so the file is sound after a kill. Only clean successes count as done: whatever failed is
tried, and listed, again by the next run.
"""

import contextlib
import hashlib
import os
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, Self

from pydantic import TypeAdapter

from meltwatch.config.sections import VolumeSettings
from meltwatch.errors import UsageError
from meltwatch.folders import Stamp
from meltwatch.message import Message
from meltwatch.volumes import cycles
from meltwatch.volumes.grouping import ShareInfo, VolumeKey, volume_key
from meltwatch.volumes.loading import Group, ShareRef

_APPLICATION_ID = int.from_bytes(b"melt")
_VERSION = 1
_PAGE = 500
_SHARE = TypeAdapter(tuple[Stamp, ShareInfo])

# Paths are bytes, since a file's name need not be UTF-8.
_TABLES = """
CREATE TABLE IF NOT EXISTS settings (digest TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS files (path BLOB PRIMARY KEY, stamp TEXT, seen INTEGER, done INTEGER) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS shares (
    radar TEXT, time_s INTEGER, path BLOB, position INTEGER, has_rhohv INTEGER, share BLOB
);
CREATE UNIQUE INDEX IF NOT EXISTS shares_in_order ON shares (radar, time_s, path, position);
CREATE INDEX IF NOT EXISTS shares_of_file ON shares (path);
CREATE TABLE IF NOT EXISTS volumes (
    time_s INTEGER, radar TEXT, digest TEXT, seen INTEGER, message TEXT, zdr_bias_db REAL, PRIMARY KEY (time_s, radar)
);
"""


class Journal:
    """A context manager that holds the file locked. `restarted` says that other settings had left work in it."""

    def __init__(self, path: Path, settings_digest: str) -> None:
        self._path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        self._db = sqlite3.connect(path, timeout=0)
        try:
            self._open()
            self.restarted = self._adopt(settings_digest)
            # Names that differ only in case are one radar.
            self._spelling = {name.lower(): name for (name,) in self._db.execute("SELECT DISTINCT radar FROM shares")}
        except BaseException:
            self._db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._db.close()

    def _open(self) -> None:
        try:
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            marks = [self._one(f"PRAGMA {name}") for name in ("application_id", "user_version", "schema_version")]
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise UsageError(f"{self._path} is in use by another run") from None
            if error.sqlite_errorcode not in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                raise
            marks = []
        if marks[:2] != [_APPLICATION_ID, _VERSION] and marks != [0, 0, 0]:
            raise UsageError(f"{self._path} is not a work file of this version of meltwatch: remove it to start again")
        self._db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; BEGIN EXCLUSIVE;"
            f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {_VERSION}; {_TABLES} COMMIT;"
        )

    def _adopt(self, digest: str) -> bool:
        earlier = self._one("SELECT max(digest) FROM settings")
        with self._db:
            if earlier != digest:
                for table in ("settings", "files", "shares", "volumes"):
                    self._db.execute(f"DELETE FROM {table}")
                self._db.execute("INSERT INTO settings VALUES (?)", (digest,))
            self._db.execute("UPDATE volumes SET seen = 0")
        return earlier not in (None, digest)

    def remove(self) -> None:
        self._db.execute("PRAGMA journal_mode = DELETE")  # folds the side file in
        self._path.unlink()

    @property
    def is_empty(self) -> bool:
        return not self._one("SELECT count(*) FROM files WHERE done")

    def set_files(self, files: Iterable[tuple[str, Stamp]]) -> int:
        """Make these the archive, forgetting the files that have changed or gone. Returns how many there are.

        If there is none, a disk is probably not mounted, and nothing is forgotten.
        """
        with self._db:
            self._db.execute("UPDATE files SET seen = 0")
            self._db.executemany(
                "INSERT INTO files VALUES (?, ?, 1, 0) ON CONFLICT (path) DO UPDATE "
                "SET seen = 1, done = done AND stamp = excluded.stamp, stamp = excluded.stamp",
                ((os.fsencode(path), repr(tuple(stamp))) for path, stamp in files),
            )
            if count := int(self._one("SELECT count(*) FROM files WHERE seen")):
                self._db.execute("DELETE FROM files WHERE NOT seen")
                self._db.execute(
                    "DELETE FROM shares WHERE NOT EXISTS (SELECT 1 FROM files WHERE path = shares.path AND done)"
                )
        return count

    def count_unread(self) -> int:
        return int(self._one("SELECT count(*) FROM files WHERE NOT done"))

    def unread_files(self) -> Iterator[str]:
        return (os.fsdecode(path) for (path,) in self._paged("files", "path", "NOT done", (b"",)))

    def put_shares(
        self, path: str, shares: Iterable[ShareRef], settings_of: Callable[[str], VolumeSettings], *, clean: bool
    ) -> None:
        name = os.fsencode(path)
        with self._db:
            for ref in shares:
                settings = settings_of(ref.info.site.id)
                key = volume_key(ref.info, settings)
                key = key._replace(radar=self._spelling.setdefault(key.radar.lower(), key.radar))
                share = _SHARE.dump_json((ref.stamp, ref.info))
                row = (key.radar, key.time_s, name, ref.index, ref.info.has_rhohv, share)
                self._db.execute("INSERT INTO shares VALUES (?, ?, ?, ?, ?, ?)", row)
                if cycles.needs_neighbours(ref.info):
                    self._join_cycle(key, settings)
            self._db.execute("UPDATE files SET done = ? WHERE path = ?", (clean, name))

    def _join_cycle(self, key: VolumeKey, settings: VolumeSettings) -> None:
        query = "SELECT rowid, time_s, share FROM shares WHERE radar = ? AND time_s BETWEEN ? AND ?"
        rows = self._db.execute(
            query, (key.radar, key.time_s - cycles.NEARBY_S, key.time_s + cycles.NEARBY_S)
        ).fetchall()
        filed = [(VolumeKey(time_s, key.radar), _SHARE.validate_json(share)[1]) for _, time_s, share in rows]
        for position, new in cycles.moves(key, filed, settings).items():
            self._db.execute("UPDATE shares SET time_s = ? WHERE rowid = ?", (new.time_s, rows[position][0]))

    def count_volumes(self) -> int:
        keys = "SELECT 1 FROM shares GROUP BY radar, time_s HAVING max(has_rhohv)"
        return int(self._one(f"SELECT count(*) FROM ({keys})"))

    def shares_by_volume(self) -> Iterator[list[ShareRef]]:
        """Radar by radar, in time order."""
        rows = self._paged("shares", "radar, time_s, path, position", "1", ("", 0, b"", 0), ", share")
        for _, volume in groupby(rows, lambda row: row[:2]):
            parsed = ((os.fsdecode(path), index, *_SHARE.validate_json(share)) for *_, path, index, share in volume)
            yield [ShareRef(path, stamp, index, info) for path, index, stamp, info in parsed]

    def keep_if_done(self, group: Group) -> bool:
        """Whether an earlier run did this volume, from the same files."""
        update = "UPDATE volumes SET seen = 1 WHERE time_s = ? AND radar = ? AND digest = ?"
        with self._db:
            return self._db.execute(update, (*group.key, _digest(group))).rowcount > 0

    def put_volume(self, group: Group, message: Message, zdr_bias_db: float | None, *, clean: bool) -> None:
        row = (*group.key, _digest(group) if clean else None, message.model_dump_json(), zdr_bias_db)
        with self._db:
            self._db.execute("INSERT OR REPLACE INTO volumes VALUES (?, ?, ?, 1, ?, ?)", row)

    def count_results(self) -> int:
        return int(self._one("SELECT count(*) FROM volumes WHERE seen"))

    def results(self) -> Iterator[tuple[Message, float | None]]:
        """This run's messages in time order, each with its ZDR bias."""
        query = "SELECT message, zdr_bias_db FROM volumes WHERE seen ORDER BY time_s, radar"
        with contextlib.closing(self._db.execute(query)) as rows:
            yield from ((Message.model_validate_json(message), bias_db) for message, bias_db in rows)

    def _one(self, query: str) -> Any:
        return self._db.execute(query).fetchone()[0]

    def _paged(self, table: str, key: str, where: str, after: Sequence[object], more: str = "") -> Iterator[Any]:
        """A query that stayed open between writes would make the write-ahead log grow without end."""
        marks = ", ".join("?" * len(after))
        query = f"SELECT {key}{more} FROM {table} WHERE {where} AND ({key}) > ({marks}) ORDER BY {key} LIMIT {_PAGE}"
        while rows := self._db.execute(query, after).fetchall():
            yield from rows
            after = rows[-1][: len(after)]


def _digest(group: Group) -> str:
    made_of = [(ref.path, ref.stamp, ref.index) for ref in group.shares]
    return hashlib.blake2b(ascii((made_of, group.complete)).encode(), digest_size=12).hexdigest()
