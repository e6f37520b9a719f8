"""Values that the state stores and the stages use."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from meltwatch.volumes.grouping import Plan, Tally


class Makeup(NamedTuple):
    """What a volume turned out to consist of."""

    tally: Tally
    split_by_moment: bool

    @classmethod
    def of(cls, plan: Plan) -> Self:
        return cls(plan.tally, plan.split_by_moment)


@dataclass(frozen=True, slots=True)
class Problem:
    """A file that was set aside, or a member of an archive that could not be read."""

    time_s: float  # wall clock
    name: str  # relative to the input folder
    cause: str
    radar: str | None = None  # unknown when the file could not be read at all
