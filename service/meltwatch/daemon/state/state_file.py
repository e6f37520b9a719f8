"""The SQLite file that holds the state: its lock, its schema, and what happens when it is damaged."""

import contextlib
import fcntl
import os
import sqlite3
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from meltwatch.daemon import log
from meltwatch.errors import UsageError

NAME = "state.sqlite"
_VERSION = 1
_SCHEMA = f"""
BEGIN;
-- Every file that was handled. Paths are bytes, relative to the input folder.
CREATE TABLE files (
    path BLOB PRIMARY KEY, size INTEGER NOT NULL, mtime_ns TEXT NOT NULL, ctime_ns TEXT NOT NULL,
    checked_s REAL NOT NULL, gone INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;
CREATE INDEX files_by_check ON files (checked_s);
CREATE TABLE problems (path BLOB NOT NULL, time_s REAL NOT NULL, name TEXT NOT NULL, cause TEXT NOT NULL, radar TEXT);
CREATE INDEX problems_by_path ON problems (path);
-- What each file holds of each volume.
CREATE TABLE shares (
    path BLOB NOT NULL, position INTEGER NOT NULL, radar TEXT NOT NULL, time_s INTEGER NOT NULL,
    noticed_s REAL NOT NULL, has_rhohv INTEGER NOT NULL, description TEXT NOT NULL
);
CREATE INDEX shares_by_path ON shares (path);
CREATE INDEX shares_by_volume ON shares (radar, time_s);
-- opened_s is null unless the volume has work outstanding.
CREATE TABLE volumes (
    radar TEXT NOT NULL, time_s INTEGER NOT NULL, opened_s REAL, touched_s REAL NOT NULL, makeup TEXT,
    revision INTEGER NOT NULL DEFAULT 0, fingerprint TEXT, size INTEGER NOT NULL DEFAULT 0,
    detection TEXT, message TEXT, PRIMARY KEY (radar, time_s)
);
CREATE INDEX volumes_by_touch ON volumes (touched_s);
-- What the status page and the gauges need after a restart.
CREATE TABLE radars (
    id TEXT PRIMARY KEY, last_input_s REAL, published_s REAL, newest_s INTEGER,
    model_flh_m REAL, header_flh_m REAL, zdr_bias_db REAL, curves BLOB
);
-- The renames that the last publication committed to.
CREATE TABLE moves (staged TEXT NOT NULL, destination TEXT NOT NULL);
PRAGMA user_version = {_VERSION};
COMMIT;
"""


@contextlib.contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Keep other daemons off this state. The kernel drops the lock however the process ends."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        file = (directory / "lock").open("a+")
    except OSError as error:
        raise UsageError(f"state.directory {directory} cannot be used: {error.strerror}") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            holder = os.pread(file.fileno(), 20, 0).decode(errors="replace").strip() or "unknown"
            raise UsageError(
                f"another meltwatch (process {holder}) is already running on the state in {directory}"
            ) from None
        with contextlib.suppress(OSError):  # the number is a courtesy, and the disk may be full
            file.truncate(0)
            os.write(file.fileno(), f"{os.getpid()}\n".encode())
        yield


def connect(directory: Path) -> sqlite3.Connection:
    try:
        try:
            return _open(directory / NAME)
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            set_aside(directory, str(error))
            return _open(directory / NAME)
    except sqlite3.Error as error:
        raise UsageError(f"the state file {directory / NAME} cannot be used: {error}") from None


def is_damage(error: sqlite3.Error) -> bool:
    """As opposed to a disk that is full, read-only or busy, which passes."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def set_aside(directory: Path, cause: str) -> None:
    kept = f"{NAME}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
    for suffix in ("-wal", "-shm", ""):
        with contextlib.suppress(FileNotFoundError):
            (directory / f"{NAME}{suffix}").rename(directory / f"{kept}{suffix}")
    log.error(
        "the state file is damaged and was set aside; files still in the input will be published again",
        file=directory / kept,
        cause=cause,
    )


def _open(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=1.0)
    try:
        (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(verdict)
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > _VERSION:
            raise UsageError(f"{path} was written by a newer meltwatch (format {version}; this one knows {_VERSION})")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = NORMAL")
        if version < _VERSION:
            connection.executescript(_SCHEMA)
    except BaseException:
        connection.close()
        raise
    return connection
