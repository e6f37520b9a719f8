"""What became of each cycle, whether or not it has a message, in the form that the pages show."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import urlencode

from meltwatch.daemon.monitoring.status import HistoryPoint
from meltwatch.daemon.monitoring.status_page.document import as_text
from meltwatch.daemon.state.records import Missed

_WAITING = "Files have come. The volume is waiting for more sweeps, or for a worker."


class Outcome(NamedTuple):
    time_s: float
    status: str  # a message's, or "missed", or "waiting"
    cause: str
    point: HistoryPoint | None = None


def outcomes(
    published: Iterable[HistoryPoint], missed: Iterable[Missed], unpublished_s: Iterable[int] = ()
) -> list[Outcome]:
    """Newest first."""
    found = [Outcome(time_s, "waiting", _WAITING) for time_s in unpublished_s]
    found += [Outcome(cycle.time_s, "missed", cycle.cause) for cycle in missed]
    found += [Outcome(point.time_s, point.status, point.cause, point) for point in published]
    return sorted({outcome.time_s: outcome for outcome in found}.values(), key=lambda outcome: -outcome.time_s)


def cycles_link(radar: str, time_s: float | None = None) -> str:
    """Ready for an attribute. It is relative, so that it works behind a proxy."""
    time = {} if time_s is None else {"time": f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%S}"}
    return as_text(f"cycles?{urlencode({'radar': radar, **time}, safe=':', errors='replace')}")
