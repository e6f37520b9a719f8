"""The figures on real views: every volume that is known to hold a layer, cut down and spoilt."""

from collections import Counter
from concurrent.futures import Executor
from math import hypot
from typing import NamedTuple

from benchmarks.hard_weather.views import CUTS, FEWER_TILTS, Kind, views
from benchmarks.real_cases import RealCase, load_volumes, read_all_cases
from benchmarks.report import Row
from meltwatch import Message
from meltwatch.config import RadarSettings
from meltwatch.pipeline import message_of

_WRONG_M = 400


class Answer(NamedTuple):
    case: RealCase
    kind: Kind
    name: str
    whole: Message
    message: Message

    @property
    def is_wrong(self) -> bool:
        if self.message.flh_m is None:
            return False
        if self.case.expect == "none":
            return True
        return abs(self.message.flh_m - self.case.flh_m) > max(_WRONG_M, self.case.tolerance_m)

    @property
    def is_covered(self) -> bool:
        free = self.message.layer_free
        return free is not None and free.from_m < self.case.flh_m and free.to_m > self.case.bottom_m

    @property
    def shift_m(self) -> float:
        """From the whole volume's top; infinite if only one of the two has a height."""
        view_m, whole_m = self.message.flh_m, self.whole.flh_m
        return float("inf") if view_m is None or whole_m is None else abs(view_m - whole_m)

    @property
    def is_consistent(self) -> bool:
        return self.shift_m <= 2 * hypot(self.message.flh_sigma_m or 0, self.whole.flh_sigma_m or 0)


def answers(case: RealCase) -> list[Answer]:
    """Of a series, the first volume."""
    volume, settings = load_volumes(case)[0], RadarSettings()
    whole = message_of(volume, settings)
    return [Answer(case, view.kind, view.name, whole, message_of(view.volume, settings)) for view in views(volume)]


def measure(pool: Executor) -> list[Row]:
    everything = [
        a for of_case in pool.map(answers, [c for c in read_all_cases() if c.expect != "readable"]) for a in of_case
    ]
    layers, others = ([a for a in everything if (a.case.expect == "layer") == wanted] for wanted in (True, False))
    cuts = [a for a in layers if a.kind in CUTS]
    found = [a for a in layers if a.message.flh_m is not None]
    scaled = [a for a in layers if a.kind == "scaled"]
    declined = Counter(f"{a.message.reason}" for a in layers if a.message.flh_m is None)
    return [
        Row.share("Views that give a height", [a.message.flh_m is not None for a in layers], 90),
        Row.share("  of the cuts", [a.message.flh_m is not None for a in cuts], 90),
        Row.share("  of the spoilt volumes", [a.message.flh_m is not None for a in layers if a.kind not in CUTS], 90),
        Row("  why not", ", ".join(f"{count} {reason}" for reason, count in declined.most_common())),
        Row.at_most(
            "Worst distance from the label",
            max(abs((a.message.flh_m or 0) - a.case.flh_m) for a in found),
            _WRONG_M,
            "m",
        ),
        Row.none_of("`layer_free` overlaps the layer", [a.is_covered for a in layers]),
        Row.share(
            "Fewer tilts, within two combined sigmas of all",
            [a.is_consistent for a in found if a.kind in FEWER_TILTS],
            90,
        ),
        Row.at_most("RHOHV scaled by 0.95 to 0.98: worst shift", max(a.shift_m for a in scaled), 50, "m"),
        Row.none_of("Wrong heights in views of the other cases", [a.is_wrong for a in others]),
    ]
