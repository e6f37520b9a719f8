"""Whether a volume has all that it is going to get, judged from its files and from the radar's earlier volumes."""

from collections.abc import Sequence
from enum import Enum, auto

from meltwatch.config.sections import VolumeSettings
from meltwatch.daemon.state.records import Makeup
from meltwatch.volumes.grouping import Plan

# The expected count is the largest of this many earlier cycles: one lost sweep does not lower it, a larger strategy
# raises it at once, and a smaller one is accepted after this many cycles.
MEMORY_CYCLES = 3
# The daemon may have joined the first cycle half-way, so one is not enough.
_CYCLES_TO_LEARN = 2


class Wholeness(Enum):
    WHOLE = auto()
    PROBABLY = auto()  # another moment's file may be a moment behind
    NOT_YET = auto()


def wholeness(plan: Plan, settings: VolumeSettings, earlier: Sequence[Makeup]) -> Wholeness:
    every_sweep = plan.in_one_file or plan.has_every_sweep(settings, [makeup.tally for makeup in earlier])
    if every_sweep is None:
        every_sweep = len(earlier) >= _CYCLES_TO_LEARN and _has_as_many(plan, earlier)
    if not (every_sweep and _has_every_moment(plan, earlier)):
        return Wholeness.NOT_YET
    sure = not plan.split_by_moment or (bool(earlier) and _has_as_many(plan, earlier))
    return Wholeness.WHOLE if sure else Wholeness.PROBABLY


def is_complete(
    plan: Plan, settings: VolumeSettings, earlier: Sequence[Makeup], later: Sequence[Makeup], *, followed: bool
) -> bool:
    """The message's `complete`: true only with evidence. `followed` says that the next cycle has begun."""
    every_sweep = plan.has_every_sweep(settings, [makeup.tally for makeup in earlier])
    if every_sweep is None and len(earlier) >= _CYCLES_TO_LEARN:
        every_sweep = _has_as_many(plan, earlier)
    elif every_sweep is None:
        # With one cycle on each side, this one was watched from its beginning to its end.
        witnessed = (bool(earlier) and followed) or bool(later)
        every_sweep = witnessed and _has_as_many(plan, [*earlier, *later])
    return every_sweep and _has_every_moment(plan, earlier)


def _has_as_many(plan: Plan, others: Sequence[Makeup]) -> bool:
    return all(len(plan.sweeps) >= other.tally["RHOHV"] for other in others)


def _has_every_moment(plan: Plan, earlier: Sequence[Makeup]) -> bool:
    tally, sweeps = plan.tally, len(plan.sweeps)
    split = [makeup.tally for makeup in earlier if makeup.split_by_moment]
    if not split:
        return tally.get("DBZH", 0) >= (sweeps if plan.split_by_moment else 1)
    # Some sweeps lack a moment by design, so what counts is that no more of them lack it than before.
    return "DBZH" in tally and all(
        sweeps - tally.get(quantity, 0) <= before["RHOHV"] - count
        for before in split
        for quantity, count in before.items()
    )
