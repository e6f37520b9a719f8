"""A chart's axes. The drawing stretches to its box, while the labels are HTML and keep their size."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

Point = tuple[float, float]
Tick = tuple[float, str]

_SIDE = 2000  # of the drawing, in its own units: fine enough for whole numbers on any screen


@dataclass(frozen=True)
class Frame:
    left: float
    right: float
    bottom: float
    top: float

    def lines(self, css_class: str, runs: Iterable[Sequence[Point]]) -> str:
        """A path through each run. Every run is closed on itself when it is one point, which draws a dot."""
        data = "".join(f"M{self._through(run)}{'h0' if len(run) == 1 else ''}" for run in runs if run)
        return f'<path class="{css_class}" d="{data}"/>' if data else ""

    def html(self, label: str, drawing: str, x_ticks: Sequence[Tick], y_ticks: Sequence[Tick]) -> str:
        grid = [[(x, self.bottom), (x, self.top)] for x, _ in x_ticks]
        grid += [[(self.left, y), (self.right, y)] for y, _ in y_ticks]
        labels = [f'<i class="x" style="left:{self._x(x):.1%}">{text}</i>' for x, text in x_ticks]
        labels += [f'<i class="y" style="top:{self._y(y):.1%}">{text}</i>' for y, text in y_ticks]
        return (
            f'<div class="plot"><svg role="img" aria-label="{label}" viewBox="0 0 {_SIDE} {_SIDE}" '
            f'preserveAspectRatio="none">{self.lines("grid", grid)}{drawing}</svg>{"".join(labels)}</div>'
        )

    def _through(self, run: Sequence[Point]) -> str:
        return " ".join(f"{round(self._x(x) * _SIDE)},{round(self._y(y) * _SIDE)}" for x, y in run)

    def _x(self, x: float) -> float:
        return (x - self.left) / (self.right - self.left)

    def _y(self, y: float) -> float:
        return (self.top - y) / (self.top - self.bottom)


def multiples(step: float, low: float, high: float) -> list[float]:
    return [index * step for index in range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)]


def height_ticks(low_m: float, high_m: float) -> list[Tick]:
    """Round heights that enclose the range, a handful of them."""
    step_m = next((step for step in (250, 500, 1000) if high_m - low_m <= 5 * step), 2000)
    first_m = math.floor(low_m / step_m) * step_m
    last_m = max(math.ceil(high_m / step_m) * step_m, first_m + step_m)
    return [(height_m, f"{height_m:.0f} m") for height_m in multiples(step_m, first_m, last_m)]


def figure(css_class: str, title: str, legend: Iterable[tuple[str, str]], plot: str) -> str:
    """`legend` pairs CSS classes with their words. All the text is HTML already."""
    keys = "".join(f'<span class="key {key}">{text}</span>' for key, text in legend)
    return (
        f'<figure class="{css_class}"><figcaption>{title}</figcaption>{plot}<div class="legend">{keys}</div></figure>'
    )


def nothing(text: str) -> str:
    return f'<p class="nothing">{text}</p>'
