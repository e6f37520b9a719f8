"""The record of files and volumes. Every write belongs inside `transaction()`."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter

from meltwatch.daemon.state.records import Makeup, Problem
from meltwatch.folders import Stamp, Tree
from meltwatch.message import Message
from meltwatch.volumes.grouping import Plan, ShareInfo, VolumeKey
from meltwatch.volumes.loading import ShareRef

T = TypeVar("T")

_SHARE = TypeAdapter(ShareInfo)
_KEY = "time_s = ? AND radar = ?"  # in the order of a VolumeKey


class Published(NamedTuple):
    revision: int = 0  # 0 until the first publication
    fingerprint: str | None = None  # of the data last published, or given up on
    size: int = 0


class Ledger:
    def __init__(self, connection: sqlite3.Connection, tree: Tree) -> None:
        self._connection = connection
        self._tree = tree
        self.sql = connection.execute

    @contextlib.contextmanager
    def transaction(self, *, durable: bool = False) -> Iterator[None]:
        """Any commit survives the death of the process; a durable one, with all before it, a power cut too."""
        self.sql(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        with self._connection:
            yield

    # Files

    def files(self) -> Iterator[tuple[str, Stamp]]:
        for path, *stamp in self.sql("SELECT path, size, mtime_ns, ctime_ns FROM files"):
            yield self._path(path), Stamp(*map(int, stamp))

    def forget_file(self, path: str) -> tuple[Stamp | None, list[VolumeKey]]:
        """Gives the stamp that it had, and the volumes that it was part of."""
        name = (self._name(path),)
        row = self.sql("SELECT size, mtime_ns, ctime_ns FROM files WHERE path = ?", name).fetchone()
        keys = [VolumeKey(*key) for key in self.sql("SELECT time_s, radar FROM shares WHERE path = ?", name)]
        for table in ("files", "shares", "problems"):
            self.sql(f"DELETE FROM {table} WHERE path = ?", name)
        return Stamp(*map(int, row)) if row else None, keys

    def add_file(self, path: str, stamp: Stamp, now_s: float) -> None:
        # As text, since a time after 2262 does not fit in 64 bits.
        values = (self._name(path), stamp.size, str(stamp.mtime_ns), str(stamp.ctime_ns), now_s)
        self.sql("INSERT INTO files VALUES (?, ?, ?, ?, ?, 0)", values)

    def add_problem(self, path: str, problem: Problem) -> None:
        values = (self._name(path), problem.time_s, problem.name, problem.cause, problem.radar)
        self.sql("INSERT INTO problems VALUES (?, ?, ?, ?, ?)", values)

    def recent_problems(self, limit: int) -> tuple[Problem, ...]:
        rows = self.sql("SELECT time_s, name, cause, radar FROM problems ORDER BY rowid DESC LIMIT ?", (limit,))
        return tuple(Problem(*row) for row in rows)

    def files_unchecked_since(self, before_s: float, limit: int) -> list[tuple[str, bool]]:
        """Each with whether it was already gone at that check."""
        rows = self.sql("SELECT path, gone FROM files WHERE checked_s < ? LIMIT ?", (before_s, limit))
        return [(self._path(path), bool(gone)) for path, gone in rows]

    def note_check(self, path: str, now_s: float, *, gone: bool) -> None:
        self.sql("UPDATE files SET checked_s = ?, gone = ? WHERE path = ?", (now_s, gone, self._name(path)))

    # Shares

    def add_share(self, key: VolumeKey, ref: ShareRef, noticed_s: float) -> None:
        description = _SHARE.dump_json(ref.info).decode()
        values = (self._name(ref.path), ref.index, key.radar, key.time_s, noticed_s, ref.info.has_rhohv, description)
        self.sql("INSERT INTO shares VALUES (?, ?, ?, ?, ?, ?, ?)", values)
        self.sql(
            "INSERT INTO volumes (time_s, radar, opened_s, touched_s) VALUES (?1, ?2, ?3, ?3)"
            " ON CONFLICT (radar, time_s) DO UPDATE SET opened_s = coalesce(opened_s, ?3), touched_s = ?3",
            (*key, noticed_s),
        )

    def drop_shares(self, key: VolumeKey, path: str) -> None:
        self.sql(f"DELETE FROM shares WHERE {_KEY} AND path = ?", (*key, self._name(path)))

    def shares(self, key: VolumeKey) -> tuple[ShareRef, ...]:
        """In order of arrival; files found by one scan, in the order in which they were written."""
        rows = self.sql(
            "SELECT path, position, description, size, mtime_ns, ctime_ns FROM shares JOIN files USING (path)"
            f" WHERE {_KEY} ORDER BY noticed_s, ctime_ns, path, position",
            key,
        )
        return tuple(
            ShareRef(self._path(path), Stamp(*map(int, stamp)), position, _share(description))
            for path, position, description, *stamp in rows
        )

    def successor_noticed_s(self, key: VolumeKey, next_s: int, since_s: float, until_s: float) -> float | None:
        """When RHOHV arrived for a later volume dated up to `until_s`: one up to `next_s`, or any since `since_s`."""
        row = self.sql(
            "SELECT noticed_s FROM shares WHERE time_s > ? AND radar = ? AND time_s <= ? AND has_rhohv"
            " AND (time_s <= ? OR noticed_s >= ?) ORDER BY time_s LIMIT 1",
            (*key, until_s, next_s, since_s),
        ).fetchone()
        return float(row[0]) if row else None

    # Volumes

    def open_volumes(self) -> list[tuple[VolumeKey, float]]:
        rows = self.sql("SELECT time_s, radar, opened_s FROM volumes WHERE opened_s IS NOT NULL")
        return [(VolumeKey(time_s, radar), opened_s) for time_s, radar, opened_s in rows]

    def published(self, key: VolumeKey) -> Published:
        return Published(
            *self.sql(f"SELECT revision, fingerprint, size FROM volumes WHERE {_KEY}", key).fetchone() or ()
        )

    def set_makeup(self, key: VolumeKey, makeup: Makeup) -> None:
        self._update(key, makeup=json.dumps(makeup))

    def makeups_beside(self, key: VolumeKey, count: int, *, later: bool = False) -> list[Makeup]:
        """Those of the nearest earlier, or later, volumes that have stopped waiting for sweeps."""
        side, order = (">", "ASC") if later else ("<", "DESC")
        rows = self.sql(
            f"SELECT makeup FROM volumes WHERE time_s {side} ? AND radar = ? AND makeup IS NOT NULL"
            f" ORDER BY time_s {order} LIMIT ?",
            (*key, count),
        )
        return [_decoded(text, lambda text: Makeup(*json.loads(text))) for (text,) in rows]

    def close_volume(self, key: VolumeKey) -> None:
        self._update(key, opened_s=None)

    def give_up(self, key: VolumeKey, fingerprint: str) -> None:
        self._update(key, fingerprint=fingerprint)

    def add_message(self, key: VolumeKey, message: Message, plan: Plan) -> None:
        self._update(
            key,
            revision=message.revision,
            fingerprint=plan.fingerprint,
            size=plan.size,
            message=message.model_dump_json(exclude={"sectors", "inputs"}),
        )

    def messages(self, radar: str, from_s: float, to_s: float, limit: int) -> list[Message]:
        """Newest first, both ends included, without their sectors and inputs."""
        rows = self.sql(
            "SELECT message FROM volumes WHERE radar = ? AND time_s BETWEEN ? AND ? AND message IS NOT NULL"
            " ORDER BY time_s DESC LIMIT ?",
            (radar, from_s, to_s, limit),
        )
        return [_decoded(text, Message.model_validate_json) for (text,) in rows]

    def forget_volumes(self, before_s: float, now_s: float, limit: int) -> int:
        """Drop finished volumes of which no file is on record. Gives how many volumes were looked at."""
        keys = self.sql("SELECT time_s, radar FROM volumes WHERE touched_s < ? LIMIT ?", (before_s, limit)).fetchall()
        for key in map(VolumeKey._make, keys):
            if self.sql(f"SELECT 1 FROM shares WHERE {_KEY} LIMIT 1", key).fetchone() is None:
                self.sql(f"DELETE FROM volumes WHERE {_KEY} AND opened_s IS NULL", key)
            self._update(key, touched_s=now_s)
        return len(keys)

    # Publication

    def set_moves(self, moves: Iterable[tuple[str, str]]) -> None:
        self.sql("DELETE FROM moves")
        self._connection.executemany("INSERT INTO moves VALUES (?, ?)", moves)

    def moves(self) -> list[tuple[str, str]]:
        return self.sql("SELECT staged, destination FROM moves ORDER BY rowid").fetchall()

    def _update(self, key: VolumeKey, **values: Any) -> None:
        self.sql(f"UPDATE volumes SET {' = ?, '.join(values)} = ? WHERE {_KEY}", (*values.values(), *key))

    def _name(self, path: str) -> bytes:
        return os.fsencode(self._tree.relative(path))

    def _path(self, name: bytes) -> str:
        return f"{self._tree.root}/{os.fsdecode(name)}"


@lru_cache(maxsize=1024)  # a volume's shares are looked at again with each new file
def _share(text: str) -> ShareInfo:
    return _decoded(text, _SHARE.validate_json)


def _decoded(text: str, decode: Callable[[str], T]) -> T:
    """SQLite has no checksums, so damage inside a value shows only here."""
    try:
        return decode(text)
    except (ValueError, TypeError):
        raise sqlite3.DatabaseError("a record cannot be read") from None
