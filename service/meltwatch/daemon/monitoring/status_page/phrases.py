"""How states, times and reasons are put to an operator. Everything here is plain text."""

from datetime import UTC, datetime
from typing import Literal

from meltwatch.daemon.monitoring.status import RadarStatus
from meltwatch.message import Message

State = Literal["radar", "persistence", "model", "none", "stale", "waiting"]

STATES: dict[State, str] = {
    "radar": "Detected",
    "persistence": "Carried forward",
    "model": "From the model",
    "none": "No estimate",
    "stale": "Stale",
    "waiting": "No volume yet",
}
_DELIVERY_S = 600  # for the transfer, and the wait for a missing sweep
_LONGEST_BATCH_S = 900  # a feed may bring several cycles at a time


def state_of(radar: RadarStatus, now_s: float) -> State:
    message = radar.message
    if message is None:
        return "waiting"
    if now_s - message.time.timestamp() > 2 * radar.cycle_s + _DELIVERY_S + min(radar.batch_s, _LONGEST_BATCH_S):
        return "stale"
    return message.best_estimate.source if message.best_estimate else "none"


def duration(seconds: float) -> str:
    minutes = int(max(seconds, 0) // 60)
    if minutes < 60:
        return f"{minutes} min"
    if minutes < 48 * 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes // 1440} days"


def age(time_s: float, now_s: float) -> str:
    """A nominal time may be the end of a cycle, and so lie a little ahead."""
    if time_s - now_s >= _DELIVERY_S:
        return f"{duration(time_s - now_s)} ahead"
    return "just now" if now_s - time_s < 60 else f"{duration(now_s - time_s)} ago"


def clock(time_s: float, now_s: float) -> str:
    """With the date, unless it is today's."""
    return f"{day(time_s, now_s)}{time_of_day(time_s)} UTC"


def day(time_s: float, now_s: float) -> str:
    """The date and a space; nothing for today."""
    date = datetime.fromtimestamp(time_s, UTC).date()
    return "" if date == datetime.fromtimestamp(now_s, UTC).date() else f"{date} "


def time_of_day(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%H:%M}"


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def metres(value_m: int | None, sigma_m: int | None) -> str:
    if value_m is None:
        return "not seen"
    return f"{value_m} m" if sigma_m is None else f"{value_m} ± {sigma_m} m"


def spoken(code: str) -> str:
    return code.replace("_", " ")


def refusal(message: Message) -> str:
    verdict = spoken(message.status)
    return f"{verdict}: {spoken(message.reason)}" if message.reason else verdict
