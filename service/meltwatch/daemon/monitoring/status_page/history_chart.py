"""The layer over the last 24 hours, above a strip that tells a refusal from a volume that never came."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import TypeVar, get_args

from meltwatch.daemon.monitoring.status import HistoryPoint, RadarStatus
from meltwatch.daemon.monitoring.status_page import phrases
from meltwatch.daemon.monitoring.status_page.document import as_text
from meltwatch.daemon.monitoring.status_page.frame import Frame, figure, height_ticks, multiples, nothing
from meltwatch.daemon.monitoring.status_page.outcomes import Outcome, cycles_link, outcomes
from meltwatch.science.verdict import Status

_P = TypeVar("_P", HistoryPoint, Outcome)

_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S
_TICK_HOURS = {3: 1, 6: 1, 12: 2, 24: 4}  # by the hours shown: fewer than 24 until there is that much history
_STRIP = 0.04  # of the chart's height
_LEGEND = (
    ("top", "freezing level"),
    ("band", "bright band"),
    ("best", "best estimate"),
    *((status, phrases.spoken(status)) for status in get_args(Status)),
    ("missed", "missed"),
)


def history_chart(radar: RadarStatus, now_s: float, *, hover: bool) -> str:
    if not radar.history:
        return figure("history", "Last 24 hours", (), nothing("No volume yet"))
    newest_s = radar.history[-1].time_s
    recent = now_s - newest_s < _DAY_S
    end_s = max(now_s, newest_s) if recent else newest_s
    points = [point for point in radar.history if point.time_s >= end_s - _DAY_S]
    hours = next(hours for hours in _TICK_HOURS if end_s - points[0].time_s <= hours * _HOUR_S)
    title = "Last 24 hours" if recent else f"24 hours to {phrases.clock(end_s, now_s)}"
    if hours < 24:
        title += f" <small>data since {phrases.clock(points[0].time_s, end_s)}</small>"

    y_ticks = height_ticks(*_height_range_m(points))
    low_m, high_m = y_ticks[0][0], y_ticks[-1][0]
    start_s, half_s = end_s - hours * _HOUR_S, radar.cycle_s / 2
    frame = Frame(start_s - half_s, end_s + half_s, low_m - 2 * _STRIP * (high_m - low_m), high_m)
    x_ticks = [
        (time_s, f"{datetime.fromtimestamp(time_s, UTC):%H:%M}")
        for time_s in multiples(_TICK_HOURS[hours] * _HOUR_S, start_s, end_s)
    ]
    drawing = _layer(frame, points, radar.cycle_s)
    cycles = [cycle for cycle in outcomes(points, radar.missed) if start_s <= cycle.time_s <= end_s]
    drawing += _strip(frame, cycles, radar.cycle_s) + (_notes(frame, radar, cycles) if hover else "")
    return figure("history", title, _LEGEND, frame.html("Height of the layer over time", drawing, x_ticks, y_ticks))


def _height_range_m(points: Sequence[HistoryPoint]) -> tuple[float, float]:
    heights_m = [point.best_flh_m for point in points if point.best_flh_m is not None]
    heights_m += [point.flh_m - depth for point in points if point.flh_m is not None for depth in (0, point.bbt_m or 0)]
    return (min(heights_m) - 100, max(heights_m) + 100) if heights_m else (0, 4000)


def _layer(frame: Frame, points: Sequence[HistoryPoint], cycle_s: int) -> str:
    tops = _runs(points, cycle_s, lambda point: point.flh_m)
    bests = _runs(points, cycle_s, lambda point: point.best_flh_m)
    bands = []
    for run in _runs(points, cycle_s, lambda point: None if point.bbt_m is None else point.flh_m):
        edges = [(p.time_s + side * cycle_s / 2, top_m, p.bbt_m or 0) for p, top_m in run for side in (-1, 1)]
        bands.append([(x, top) for x, top, _ in edges] + [(x, top - depth) for x, top, depth in reversed(edges)])
    return (
        frame.lines("band", bands)
        + frame.lines("best", ([(point.time_s, height_m) for point, height_m in run] for run in bests))
        + frame.lines("top", ([(point.time_s, height_m)] for run in tops for point, height_m in run))
    )


def _strip(frame: Frame, cycles: Sequence[Outcome], cycle_s: int) -> str:
    low, high = frame.bottom, frame.bottom + _STRIP * (frame.top - frame.bottom)
    paths = []
    for status in (*get_args(Status), "missed"):
        runs = _runs([cycle for cycle in reversed(cycles) if cycle.status == status], cycle_s, lambda cycle: 0)
        spans = ((run[0][0].time_s - cycle_s / 2, run[-1][0].time_s + cycle_s / 2) for run in runs)
        paths.append(frame.lines(status, ([(a, low), (a, high), (b, high), (b, low)] for a, b in spans)))
    return "".join(paths)


def _notes(frame: Frame, radar: RadarStatus, cycles: Sequence[Outcome]) -> str:
    """An unseen column over each cycle, which gives its outcome under the pointer and leads to its day."""
    notes = []
    for cycle in cycles:
        left, right = cycle.time_s - radar.cycle_s / 2, cycle.time_s + radar.cycle_s / 2
        column = [(left, frame.bottom), (left, frame.top), (right, frame.top), (right, frame.bottom)]
        words = f"{phrases.time_of_day(cycle.time_s)} UTC: {phrases.spoken(cycle.status)}. {cycle.cause}".strip()
        link = f'<a href="{cycles_link(radar.id, cycle.time_s)}" tabindex="-1">'
        notes.append(f"{link}<title>{as_text(words)}</title>{frame.lines('cycle', [column])}</a>")
    return "".join(notes)


def _runs(points: Sequence[_P], cycle_s: int, height_of: Callable[[_P], int | None]) -> list[list[tuple[_P, int]]]:
    """Consecutive volumes that have a height. Nothing is drawn across a gap."""
    runs: list[list[tuple[_P, int]]] = []
    last_s = float("-inf")
    for point in points:
        if (height_m := height_of(point)) is not None:
            if point.time_s - last_s > 1.5 * cycle_s:
                runs.append([])
            runs[-1].append((point, height_m))
            last_s = point.time_s
    return runs
