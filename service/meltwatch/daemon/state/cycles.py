"""What became of each radar's cycles: a message, or a cause for there being none.

Volumes that were dated ahead of the clock are no part of this history.
"""

import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

from meltwatch.daemon.state.records import Missed, decoded
from meltwatch.message import Message


class Arrival(NamedTuple):
    """A volume that has a message, or the RHOHV for one."""

    time_s: int
    noticed_s: float
    delivery: str | None  # the same for volumes that came in one file


class Cycles:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._sql = connection.execute

    def spelling(self, radar: str) -> str | None:
        """The id under which this radar is on record, whatever the case of its letters."""
        query = (
            "SELECT id FROM radars WHERE id = ? COLLATE NOCASE"
            " UNION ALL SELECT radar FROM volumes WHERE radar = ? COLLATE NOCASE LIMIT 1"
        )
        return next((name for (name,) in self._sql(query, (radar, radar))), None)

    def messages(self, radar: str, from_s: float, to_s: float, limit: int = -1) -> list[Message]:
        """Newest first, both ends included, each in its highest revision."""
        rows = self._sql(
            "SELECT message FROM volumes WHERE radar = ? AND time_s BETWEEN ? AND ? AND message IS NOT NULL"
            " AND NOT ahead ORDER BY time_s DESC LIMIT ?",
            (radar, from_s, to_s, limit),
        )
        return [decoded(text, Message.model_validate_json) for (text,) in rows]

    def message_times_s(self, radar: str, from_s: float, to_s: float) -> list[int]:
        rows = self._sql(
            "SELECT time_s FROM volumes WHERE radar = ? AND time_s BETWEEN ? AND ? AND message NOT NULL AND NOT ahead",
            (radar, from_s, to_s),
        )
        return [time_s for (time_s,) in rows]

    def unpublished_times_s(self, radar: str, from_s: float, to_s: float) -> list[int]:
        """Of the volumes that are still waiting, or with a worker."""
        rows = self._sql(
            "SELECT time_s FROM volumes WHERE radar = ? AND time_s BETWEEN ? AND ? AND opened_s AND NOT revision",
            (radar, from_s, to_s),
        )
        return [time_s for (time_s,) in rows]

    def arrivals(self, radar: str, from_s: float, to_s: float, limit: int, *, last: bool = False) -> list[Arrival]:
        """The first few in that span, or the last few; oldest first."""
        rows = self._sql(
            "SELECT time_s, coalesce(min(noticed_s), touched_s), min(ctime_ns) FROM volumes"
            " LEFT JOIN shares USING (radar, time_s) WHERE radar = ? AND time_s BETWEEN ? AND ? AND NOT ahead"
            f" GROUP BY time_s HAVING revision OR max(has_rhohv) ORDER BY time_s {'DESC' if last else 'ASC'} LIMIT ?",
            (radar, from_s, to_s, limit),
        )
        return sorted(map(Arrival._make, rows))

    def missed(self, radar: str, from_s: float, to_s: float, limit: int = -1) -> list[Missed]:
        """Newest first, both ends included."""
        rows = self._sql(
            "SELECT time_s, noted_s, cause FROM missed WHERE radar = ? AND time_s BETWEEN ? AND ?"
            " ORDER BY time_s DESC LIMIT ?",
            (radar, from_s, to_s, limit),
        )
        return list(map(Missed._make, rows))

    def add_missed(self, radar: str, cycles: Iterable[Missed]) -> None:
        self._connection.executemany("REPLACE INTO missed VALUES (?, ?, ?, ?)", ((radar, *cycle) for cycle in cycles))

    def drop_missed(self, radar: str, from_s: float, to_s: float) -> None:
        self._sql("DELETE FROM missed WHERE radar = ? AND time_s BETWEEN ? AND ?", (radar, from_s, to_s))

    def forget_missed(self, before_s: float) -> None:
        self._sql("DELETE FROM missed WHERE noted_s < ?", (before_s,))
