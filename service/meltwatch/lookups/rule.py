"""The one rule for which message applies. The client and the daemon's route both use it."""

from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")

MAX_AGE_S = 900.0  # the longest usual scan cycle
TOLERANCE_S = 60.0  # file names cut a volume's time to the minute, and headers do not


def applicable(
    candidates: Iterable[T],
    key: Callable[[T], tuple[float, int]],
    time_s: float,
    max_age_s: float = MAX_AGE_S,
    tolerance_s: float = TOLERANCE_S,
) -> T | None:
    """Of one radar's messages, whose time and revision `key` gives: the highest revision of the volume nearest to
    `time_s` within the tolerance, else of the newest earlier one that is not too old.
    """

    def rank(candidate: T) -> tuple[float, float, int]:
        volume_s, revision = key(candidate)
        return abs(time_s - volume_s), volume_s, -revision

    oldest_s, newest_s = time_s - max(max_age_s, tolerance_s), time_s + tolerance_s
    return min((one for one in candidates if oldest_s <= key(one)[0] <= newest_s), key=rank, default=None)
