"""`meltwatch.lookup`: its arguments checked, and the choice between a spool and the daemon."""

import math
import os
import re
from datetime import UTC, datetime
from pathlib import Path

from meltwatch.errors import UsageError
from meltwatch.lookups import remote, spool
from meltwatch.lookups.rule import MAX_AGE_S, TOLERANCE_S
from meltwatch.message import Message


def lookup(
    source: str | os.PathLike[str],
    radar: str,
    time: datetime | str | None = None,
    *,
    max_age_s: float = MAX_AGE_S,
    tolerance_s: float = TOLERANCE_S,
) -> Message | None:
    """The message that applies to a radar at a time, in its highest revision; None if there is none.

    `source` is a spool folder or the daemon's URL. `time` is a datetime, a numpy datetime64 or ISO 8601 text, in UTC
    unless it has an offset; by default, now. The nearest volume counts, of those from `max_age_s` before that time to
    `tolerance_s` after it. Where there is none, the daemon answers with its aged or model estimate if it has one.

    Raises InputError for a source that cannot be read, and UsageError for a wrong argument.
    """
    if not (isinstance(radar, str) and re.fullmatch("[A-Za-z0-9-]+", radar)):
        raise UsageError(f"radar should be the `radar.id` of its messages, such as 'frtra', not {radar!r}")
    for name, span_s in (("max_age_s", max_age_s), ("tolerance_s", tolerance_s)):
        if not 0 <= span_s < math.inf:
            raise UsageError(f"{name} should be a finite number of seconds, 0 or more, not {span_s!r}")
    if isinstance(source, str) and "://" in source:
        return remote.ask(source, radar, _utc(time), max_age_s, tolerance_s)
    return spool.find(Path(source), radar, _utc(time), max_age_s, tolerance_s)


def _utc(time: object) -> datetime:
    if time is None:
        return datetime.now(UTC)
    text = str(time)  # also of Py-ART's cftime and xradar's datetime64
    try:
        if not re.match(r"\d{4}-?\d\d-?\d\d[T ]\d", text):  # a bare date, or a count of seconds, would be misread
            raise ValueError(text)
        parsed = datetime.fromisoformat(text)
        return parsed.astimezone(UTC) if parsed.tzinfo else parsed.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise UsageError(f"time should be a datetime, or text such as '2024-12-17T07:00:05Z', not {time!r}") from None
