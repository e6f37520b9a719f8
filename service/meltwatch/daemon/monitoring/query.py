"""The parameters of an HTTP request. Each mistake raises UsageError, in words for whoever made it."""

import math
import re
from datetime import UTC, datetime
from urllib.parse import parse_qsl

from meltwatch.errors import UsageError

_DAY_S = 86400
_YEARS = range(1970, 9000)


class Query:
    def __init__(self, text: str, *allowed: str) -> None:
        self._values = {name: value.strip() for name, value in parse_qsl(text) if value.strip()}
        if unknown := self._values.keys() - set(allowed):
            raise UsageError(f"unknown parameter {min(unknown)!r}; there are {', '.join(allowed)}")

    def radar(self, default: str = "") -> str:
        radar = self._values.get("radar", default)
        if not re.fullmatch("[A-Za-z0-9-]+", radar):
            raise UsageError(f"radar should be the radar.id of its messages, such as frtra, not {radar!r}")
        return radar

    def seconds(self, name: str, default: float) -> float:
        try:
            value = float(self._values.get(name, default))
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise UsageError(f"{name} should be a number of seconds, 0 or more, not {self._values[name]!r}")
        return value

    def time_s(self, last_day_to_s: float | None = None) -> float | None:
        """None when there is none. A time of day is taken to lie in the 24 hours up to `last_day_to_s`, if given."""
        if (text := self._values.get("time")) is None:
            return None
        if last_day_to_s is not None and (clock := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", text)):
            return last_day_to_s - (last_day_to_s - 3600 * int(clock[1]) - 60 * int(clock[2])) % _DAY_S
        try:
            # A plus sign that was not escaped arrives as a space.
            time = datetime.fromisoformat(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$", r"\1+\2", text))
        except ValueError:
            time = None
        if not (time and time.year in _YEARS and re.match(r"\d{4}-?\d\d-?\d\d[T ]\d", text)):
            raise UsageError(f"time should be such as 2024-12-17T14:05:00Z, not {text!r}")
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
