"""The lowest tilts before and after the correction, and how well the tilts then agree."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from meltwatch.analysis.figures.captions import heading
from meltwatch.analysis.figures.ppi import draw_plan
from meltwatch.analysis.figures.style import HEIGHT_LABEL, NO_DATA, SCALES, say
from meltwatch.analysis.figures.tilt_comparison import RatioCurve, TiltComparison
from meltwatch.analysis.inspection import Scan
from meltwatch.science.correction.tilts import Tilt
from meltwatch.vpr import outcome

_SIDES = ("measured", "corrected")
_MIN_ECHO = 0.02  # of the rays, for a range to be worth showing
_ABOVE_M = 2500.0


def before_after_figure(seen: TiltComparison) -> Figure:
    count = max(len(seen.tilts), 1)
    figure = Figure((3.1 * count + 5, 6.6))
    rows = figure.subplots(2, count + 1, width_ratios=[1] * count + [0.95])
    scale = SCALES["DBZH"]._replace(low=5, high=45)
    for column, pair in enumerate(seen.tilts):
        reach_km = _reach_km(pair.measured, seen)
        for axes, tilt, side in zip(rows[:, column], pair, _SIDES, strict=True):
            sweep = tilt.sweep
            draw_plan(axes, Scan(tilt.beam, sweep.azimuth_deg, sweep.range_m, {}), sweep.values("DBZH"), scale)
            axes.set(aspect="equal", facecolor=NO_DATA, xlim=(-reach_km, reach_km), ylim=(-reach_km, reach_km))
            axes.set(title=f"{tilt.beam.elevation_deg:.1f}°, {side}", xlabel="East (km)")
            axes.grid(color="white")
    for row, curves, side in zip(rows, seen.curves, _SIDES, strict=True):
        row[0].set_ylabel("North (km)")
        if not seen.tilts:
            say(row[0], "No reflectivity in the file")
        _draw_ratios(row[-1], curves, seen, side)
    if rows[0, -1].get_legend_handles_labels()[0]:
        figure.legend(*rows[0, -1].get_legend_handles_labels(), loc="outside right center")
    colours = ScalarMappable(Normalize(scale.low, scale.high), scale.colours)
    figure.colorbar(colours, ax=rows[:, :-1], label=scale.label, extend="both", shrink=0.7, aspect=30, pad=0.02)
    figure.suptitle(f"{heading(seen.message)}: {outcome(seen.source)}")
    return figure


def _draw_ratios(axes: Axes, curves: Sequence[RatioCurve], seen: TiltComparison, side: str) -> None:
    reference = "the lowest" if seen.reference_deg is None else f"{seen.reference_deg:.1f}°"
    axes.set(title=f"Ratio to {reference}, {side}", xlabel="Median over azimuth (dB)", ylabel=HEIGHT_LABEL)
    axes.set(xlim=(-14, 12), ylim=(seen.message.radar.altitude_m / 1000, _ceiling_m(seen) / 1000))
    axes.axvline(0, color="black", linewidth=0.8)
    for curve, colour in zip(curves, colormaps["viridis"](np.linspace(0, 0.85, len(curves))), strict=True):
        axes.plot(curve.db, curve.height_m / 1000, ".-", color=colour, linewidth=1, label=f"{curve.elevation_deg:.1f}°")
    if not curves:
        say(axes, "No two tilts see\nthe same precipitation")
    if (vpr := seen.message.vpr) and vpr.top_m is not None and vpr.bottom_m is not None:
        axes.axhspan(vpr.bottom_m / 1000, vpr.top_m / 1000, color="black", alpha=0.08, lw=0, label="Melting layer")


def _ceiling_m(seen: TiltComparison) -> float:
    top_m = seen.message.vpr.top_m if seen.message.vpr else None
    return _ABOVE_M + (seen.message.radar.altitude_m + 1000 if top_m is None else top_m)


def _reach_km(tilt: Tilt, seen: TiltComparison) -> float:
    """Out to the last echo, or to well above the layer."""
    range_m = tilt.sweep.range_m
    shown = ((tilt.sweep.values("DBZH") > 0).mean(axis=0) > _MIN_ECHO) & (
        tilt.beam.height_m(range_m) < _ceiling_m(seen)
    )
    return max(float(range_m[shown].max() if shown.any() else range_m[-1]) / 1000, 1.0)
