"""The record of files and volumes. Every write belongs inside `transaction()`."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from meltwatch.daemon.state.cycles import Cycles
from meltwatch.daemon.state.records import Makeup, Problem, decoded
from meltwatch.folders import Stamp, Tree
from meltwatch.message import Message
from meltwatch.volumes.grouping import Plan, ShareInfo, VolumeKey
from meltwatch.volumes.loading import ShareRef

_SHARE = TypeAdapter(ShareInfo)
_KEY = "time_s = ? AND radar = ?"  # in the order of a VolumeKey
_FILE = "path = ? AND size = ? AND mtime_ns = ? AND ctime_ns = ?"


class Published(NamedTuple):
    revision: int = 0  # 0 until the first publication
    fingerprint: str | None = None  # of the data last published, or given up on
    size: int = 0


class Ledger:
    def __init__(self, connection: sqlite3.Connection, tree: Tree) -> None:
        self._connection = connection
        self._tree = tree
        self.sql = connection.execute
        self.cycles = Cycles(connection)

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

    def stamp(self, path: str) -> Stamp | None:
        row = self.sql("SELECT size, mtime_ns, ctime_ns FROM files WHERE path = ?", (self._name(path),)).fetchone()
        return Stamp(*map(int, row)) if row else None

    def forget_file(self, path: str) -> None:
        for table in ("files", "shares", "problems"):
            self.sql(f"DELETE FROM {table} WHERE path = ?", (self._name(path),))

    def add_file(self, path: str, stamp: Stamp, now_s: float) -> list[VolumeKey]:
        """What another file of this name held stays on record. What this very file held goes; gives those volumes."""
        file = self._file(path, stamp)
        keys = [VolumeKey(*key) for key in self.sql(f"SELECT time_s, radar FROM shares WHERE {_FILE}", file)]
        self.sql(f"DELETE FROM shares WHERE {_FILE}", file)
        for table in ("shares", "problems"):
            self.sql(f"UPDATE {table} SET replaced_s = ? WHERE path = ? AND replaced_s IS NULL", (now_s, file[0]))
        self.sql("REPLACE INTO files VALUES (?, ?, ?, ?, ?, 0)", (*file, now_s))
        return keys

    def forget_replaced(self, before_s: float) -> None:
        self.sql("DELETE FROM shares WHERE replaced_s < ?", (before_s,))
        self.sql("DELETE FROM problems WHERE time_s < ? AND (replaced_s OR path = x'')", (before_s,))

    def add_problem(self, path: str | None, problem: Problem) -> None:
        """It is listed until the file at `path` is replaced or forgotten; without a path, until it is old."""
        values = (self._name(path) if path else b"", problem.time_s, problem.name, problem.cause, problem.radar)
        self.sql("INSERT INTO problems VALUES (?, ?, ?, ?, ?, NULL)", values)

    def recent_problems(self, limit: int) -> tuple[Problem, ...]:
        query = "SELECT time_s, name, cause, radar FROM problems WHERE replaced_s IS NULL ORDER BY rowid DESC LIMIT ?"
        return tuple(Problem(*row) for row in self.sql(query, (limit,)))

    def problems_since(self, since_s: float, limit: int) -> list[Problem]:
        """Those of replaced files too."""
        query = "SELECT time_s, name, cause, radar FROM problems WHERE time_s >= ? ORDER BY time_s DESC LIMIT ?"
        return [Problem(*row) for row in self.sql(query, (since_s, limit))]

    def files_unchecked_since(self, before_s: float, limit: int) -> list[tuple[str, bool]]:
        """Each with whether it was already gone at that check."""
        rows = self.sql("SELECT path, gone FROM files WHERE checked_s < ? LIMIT ?", (before_s, limit))
        return [(self._path(path), bool(gone)) for path, gone in rows]

    def note_check(self, path: str, now_s: float, *, gone: bool) -> None:
        self.sql("UPDATE files SET checked_s = ?, gone = ? WHERE path = ?", (now_s, gone, self._name(path)))

    # Shares

    def add_share(self, key: VolumeKey, ref: ShareRef, noticed_s: float) -> None:
        (name, *stamp), description = self._file(ref.path, ref.stamp), _SHARE.dump_json(ref.info).decode()
        self.sql(f"DELETE FROM shares WHERE {_KEY} AND path = ? AND description = ?", (*key, name, description))
        values = (name, ref.index, key.radar, key.time_s, noticed_s, ref.info.has_rhohv, description, *stamp)
        self.sql("INSERT INTO shares VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, NULL)", values)
        self._open_volume(key, noticed_s)

    def move_share(self, old: VolumeKey, new: VolumeKey, ref: ShareRef, noticed_s: float) -> None:
        which = (*old, *self._file(ref.path, ref.stamp), ref.index)
        self.sql(f"UPDATE shares SET time_s = ? WHERE {_KEY} AND {_FILE} AND position = ?", (new.time_s, *which))
        self._open_volume(new, noticed_s)
        if self.is_ahead(old):
            self.mark_ahead(new)

    def drop_shares(self, key: VolumeKey, ref: ShareRef) -> None:
        """All that this share's file holds of the volume."""
        self.sql(f"DELETE FROM shares WHERE {_KEY} AND {_FILE}", (*key, *self._file(ref.path, ref.stamp)))

    def shares(self, key: VolumeKey) -> tuple[ShareRef, ...]:
        """In order of arrival; files found by one scan, in the order in which they were written."""
        rows = self.sql(
            "SELECT path, position, description, size, mtime_ns, ctime_ns FROM shares"
            f" WHERE {_KEY} ORDER BY noticed_s, ctime_ns, path, position",
            key,
        )
        return tuple(
            ShareRef(self._path(path), Stamp(*map(int, stamp)), position, _share(description))
            for path, position, description, *stamp in rows
        )

    def shares_between(self, radar: str, from_s: float, to_s: float) -> list[tuple[VolumeKey, ShareRef]]:
        query = "SELECT time_s, radar FROM volumes WHERE radar = ? AND time_s BETWEEN ? AND ?"
        keys = map(VolumeKey._make, self.sql(query, (radar, from_s, to_s)).fetchall())
        return [(key, ref) for key in keys for ref in self.shares(key)]

    def files_in_use(self) -> set[tuple[str, Stamp]]:
        """Those that a volume has still to be made from."""
        rows = self.sql(
            "SELECT path, shares.size, mtime_ns, ctime_ns FROM volumes CROSS JOIN shares USING (radar, time_s)"
            " WHERE opened_s OR uncorrected_s"
        )
        return {(self._path(path), Stamp(*map(int, stamp))) for path, *stamp in rows}

    def successor_noticed_s(self, key: VolumeKey, next_s: int, since_s: float, until_s: float) -> float | None:
        """When RHOHV arrived for a later volume dated up to `until_s`: one up to `next_s`, or any since `since_s`."""
        row = self.sql(
            "SELECT noticed_s FROM shares JOIN volumes USING (radar, time_s) WHERE time_s > ? AND radar = ?"
            " AND time_s <= ? AND has_rhohv AND NOT ahead AND (time_s <= ? OR noticed_s >= ?) ORDER BY time_s LIMIT 1",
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
            f"SELECT makeup FROM volumes WHERE time_s {side} ? AND radar = ? AND makeup IS NOT NULL AND NOT ahead"
            f" ORDER BY time_s {order} LIMIT ?",
            (*key, count),
        )
        return [decoded(text, lambda text: Makeup(*json.loads(text))) for (text,) in rows]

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
            message=message.model_dump_json(),
        )

    def is_ahead(self, key: VolumeKey) -> bool:
        return self.sql(f"SELECT 1 FROM volumes WHERE {_KEY} AND ahead", key).fetchone() is not None

    def mark_ahead(self, key: VolumeKey) -> None:
        self._update(key, ahead=True)

    def start_again(self, key: VolumeKey, noticed_before_s: float) -> None:
        """Forget all of a volume but its revision, and the shares that have come since then."""
        self.sql(f"DELETE FROM shares WHERE {_KEY} AND noticed_s < ?", (*key, noticed_before_s))
        self._update(key, ahead=False, makeup=None, fingerprint=None, size=0, message=None, uncorrected_s=None)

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

    # Corrected volumes

    def set_uncorrected(self, key: VolumeKey, since_s: float | None) -> None:
        self._update(key, uncorrected_s=since_s)

    def count_uncorrected(self) -> int:
        return int(self.sql("SELECT count(*) FROM volumes WHERE uncorrected_s IS NOT NULL").fetchone()[0])

    def newest_uncorrected(self) -> tuple[VolumeKey, float, Message] | None:
        """With since when it has been so, and its message. One that is open may be about to get another message."""
        row = self.sql(
            "SELECT time_s, radar, uncorrected_s, message FROM volumes INDEXED BY volumes_to_correct"
            " WHERE uncorrected_s IS NOT NULL AND opened_s IS NULL ORDER BY time_s DESC LIMIT 1"
        ).fetchone()
        return (VolumeKey(*row[:2]), row[2], decoded(row[3], Message.model_validate_json)) if row else None

    def _open_volume(self, key: VolumeKey, noticed_s: float) -> None:
        self.sql(
            "INSERT INTO volumes (time_s, radar, opened_s, touched_s) VALUES (?, ?, ?, ?) ON CONFLICT (radar, time_s)"
            " DO UPDATE SET opened_s = coalesce(opened_s, excluded.opened_s), touched_s = excluded.touched_s",
            (*key, noticed_s, noticed_s),
        )

    def _file(self, path: str, stamp: Stamp) -> tuple[bytes, int, str, str]:
        # As text, since a time after 2262 does not fit in 64 bits.
        return self._name(path), stamp.size, str(stamp.mtime_ns), str(stamp.ctime_ns)

    def _update(self, key: VolumeKey, **values: Any) -> None:
        self.sql(f"UPDATE volumes SET {' = ?, '.join(values)} = ? WHERE {_KEY}", (*values.values(), *key))

    def _name(self, path: str) -> bytes:
        return os.fsencode(self._tree.relative(path))

    def _path(self, name: bytes) -> str:
        return f"{self._tree.root}/{os.fsdecode(name)}"


@lru_cache(maxsize=1024)  # a volume's shares are looked at again with each new file
def _share(text: str) -> ShareInfo:
    return decoded(text, _SHARE.validate_json)
