"""The newest volume's observed and fitted RHOHV against height, a colour per tilt."""

import math
from collections.abc import Sequence

import numpy as np

from meltwatch.daemon.monitoring.status import RadarStatus
from meltwatch.daemon.monitoring.status_page.frame import Frame, Point, figure, height_ticks, multiples, nothing
from meltwatch.radar import Floats
from meltwatch.result import TiltCurves

_MOST_TILTS = 4  # more cannot be told apart from across a room
_MOST_POINTS = 100
_MARGIN_M = 600
_CEILING_M = 12_000
_LOWEST_RHOHV = 0.7


def curves_chart(radar: RadarStatus) -> str:
    seen = [tilt for tilt in radar.curves if np.isfinite(tilt.observed + tilt.height_m).any()]
    if not (radar.message and seen):
        return figure(
            "curves", "Latest RHOHV", (), nothing("No curves in the newest volume" if radar.message else "No curves")
        )
    message, tilts = radar.message, _chosen(seen)
    y_ticks = height_ticks(*_height_range_m(tilts))
    low_m, high_m = y_ticks[0][0], y_ticks[-1][0]
    observed = [_runs(tilt.observed, tilt.height_m, low_m, high_m) for tilt in tilts]
    fitted = [_runs(tilt.fitted, tilt.height_m, low_m, high_m) for tilt in tilts]
    lowest = min((rhohv for runs in observed + fitted for run in runs for rhohv, _ in run), default=0.9)
    lowest = min(max(lowest, _LOWEST_RHOHV), 0.94)
    step = 0.02 if lowest >= 0.9 else 0.05 if lowest >= 0.8 else 0.1
    frame = Frame(math.floor(lowest / step + 1e-6) * step, 1.005, low_m, high_m)

    drawing = ""
    if message.flh_m is not None:
        top_m, bottom_m = message.flh_m, message.flh_m - (message.bbt_m or 0)
        top = [(frame.left, top_m), (frame.right, top_m)]
        drawing = frame.lines("band", [[*top, (frame.right, bottom_m), (frame.left, bottom_m)]])
        drawing += frame.lines("level", [top])
    for index in range(len(tilts)):
        drawing += frame.lines(f"observed tilt{index}", observed[index])
        drawing += frame.lines(f"fitted tilt{index}", fitted[index])
    legend = [(f"observed tilt{index}", f"{tilt.elevation_deg:.1f}°") for index, tilt in enumerate(tilts)]
    if any(fitted):
        legend.append(("fitted", "fitted" if message.status == "detected" else "best fit, refused"))
    title = "Latest RHOHV" + (f" <small>{len(tilts)} of {len(seen)} tilts</small>" if len(tilts) < len(seen) else "")
    x_ticks = [(rhohv, f"{rhohv:.2f}") for rhohv in multiples(step, frame.left, 1.0)]
    return figure("curves", title, legend, frame.html("Observed and fitted RHOHV", drawing, x_ticks, y_ticks))


def _chosen(tilts: Sequence[TiltCurves]) -> list[TiltCurves]:
    """Those that were fitted come first; then the steepest, which resolve the layer best."""
    ranked = sorted(tilts, key=lambda tilt: (bool(np.isfinite(tilt.fitted).any()), tilt.elevation_deg), reverse=True)
    return ranked[:_MOST_TILTS]


def _height_range_m(tilts: Sequence[TiltCurves]) -> tuple[float, float]:
    """Around the fit if there is one, and no further than the observations."""
    seen_m = np.concatenate([tilt.height_m[np.isfinite(tilt.observed + tilt.height_m)] for tilt in tilts])
    fitted_m = np.concatenate([tilt.height_m[np.isfinite(tilt.fitted + tilt.height_m)] for tilt in tilts])
    if fitted_m.size:
        seen_m = np.clip(seen_m, fitted_m.min() - _MARGIN_M, fitted_m.max() + _MARGIN_M)
    seen_m = np.clip(seen_m, -1000, _CEILING_M)
    return float(seen_m.min()), float(seen_m.max())


def _runs(rhohv: Floats, height_m: Floats, low_m: float, high_m: float) -> list[list[Point]]:
    """The unbroken stretches of a curve between two heights."""
    (shown,) = np.nonzero(np.isfinite(rhohv) & (height_m >= low_m) & (height_m <= high_m))
    step = -(-len(shown) // _MOST_POINTS)
    runs = np.split(shown, np.nonzero(np.diff(shown) > 1)[0] + 1) if step else []
    return [list(zip(rhohv[run[::step]].tolist(), height_m[run[::step]].tolist(), strict=True)) for run in runs]
