"""The daemon's two notions of now."""

import time

_FUTURE_TOLERANCE_S = 3600


class Clock:
    def __init__(self) -> None:
        self._origin_s = time.time() - time.monotonic()

    def now_s(self) -> float:
        """For arrivals and deadlines: Unix time at start, and from then on immune to steps of the system clock."""
        return self._origin_s + time.monotonic()

    def wall_s(self) -> float:
        return time.time()

    def latest_plausible_s(self, cycle_s: int) -> float:
        """A volume dated after this comes from a wrong clock. It is published, but never counts as the newest."""
        return self.wall_s() + max(_FUTURE_TOLERANCE_S, cycle_s)
