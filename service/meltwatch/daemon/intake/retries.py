"""How often, how soon and for how long a job is tried again after it passed the deadline.

A slow host, or a first import of a large library, looks just like a file that hangs. So each try gets longer.
"""

MOST_RETRIES = 2


def deadlines(timeouts: int) -> int:
    """How many times `workers.deadline_s` a job may take after this many timeouts."""
    return 1 << min(timeouts, MOST_RETRIES)


def pause_s(timeouts: int, deadline_s: float) -> float:
    return timeouts * deadline_s
