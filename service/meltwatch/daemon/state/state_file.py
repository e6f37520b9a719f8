"""The SQLite file that holds the state: its lock, opening it, and what happens when it is damaged."""

import contextlib
import fcntl
import os
import sqlite3
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from meltwatch.daemon import log
from meltwatch.daemon.state import schema
from meltwatch.errors import UsageError

NAME = "state.sqlite"


class DamageError(sqlite3.DatabaseError):
    """Damage that SQLite itself does not report."""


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
        cause = f"{error} (SQLite {sqlite3.sqlite_version})"
        raise UsageError(f"the state file {directory / NAME} cannot be used: {cause}") from None


def read_only(directory: Path) -> contextlib.closing[sqlite3.Connection]:
    """For other threads. With the write-ahead log, it never holds up the main loop."""
    return contextlib.closing(sqlite3.connect(f"{(directory / NAME).absolute().as_uri()}?mode=ro", uri=True))


def is_damage(error: sqlite3.Error) -> bool:
    """As opposed to a disk that is full, read-only or busy, or a statement that this SQLite does not take."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_OK) & 0xFF
    return isinstance(error, DamageError) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def raise_if_damaged(connection: sqlite3.Connection, error: sqlite3.Error) -> None:
    if is_damage(error):
        raise error
    if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_ERROR:
        _check_tables(connection)


def _check_tables(connection: sqlite3.Connection) -> None:
    """Raises DamageError if one is gone, which no statement of ours does."""
    if missing := schema.missing_tables(connection):
        raise DamageError(f"tables are missing: {', '.join(missing)}")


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
            raise DamageError(verdict)
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > schema.VERSION:
            formats = f"format {version}; this one knows {schema.VERSION}"
            raise UsageError(f"{path} was written by a newer meltwatch ({formats})")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = NORMAL")
        if version < schema.VERSION:
            schema.upgrade(connection, version)
        _check_tables(connection)
    except BaseException:
        connection.close()
        raise
    return connection
