"""The fit of one volume: its curves, its scores, and the conceptual profile."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from meltwatch.analysis.figures import style
from meltwatch.analysis.figures.captions import heading, verdict
from meltwatch.analysis.figures.style import HEIGHT_LABEL, legend_below, say, shade_layer
from meltwatch.analysis.inspection import Inspection
from meltwatch.radar import Floats
from meltwatch.science.layer import Layer, profiles
from meltwatch.science.settings import Shape
from meltwatch.science.verdict import TiltCurves

_TILT_COLOURS = (style.ORANGE, style.GREEN, style.PURPLE, style.BLUE)
_EXAMPLE_M = (2000.0, 600.0)  # FLH and BBT, where no volume gives them
_NO_CURVE = "No precipitation\nafter QC"


def curves_figure(seen: Inspection) -> Figure:
    tilts = _with_data(seen.found.curves)
    columns = min(max(len(tilts), 1), 3 if len(tilts) < 10 else 4)
    rows = max(math.ceil(len(tilts) / columns), 1)
    figure = Figure((max(3 * columns, 8), max(1.2 + 2 * rows, 4)))
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes, tilt in zip(panels, tilts, strict=False):
        axes.plot(tilt.range_m / 1000, tilt.observed, color=style.BLUE, linewidth=1.2, label="Observed, azimuth mean")
        if not np.isnan(tilt.fitted).all():
            axes.plot(tilt.range_m / 1000, tilt.fitted, color=style.RED, linestyle="--", label=_simulated(seen))
        axes.set(title=f"{tilt.elevation_deg:.1f}°", xlabel="Range (km)", xlim=(0, None))
    for axes in panels[max(len(tilts), 1) :]:
        axes.remove()
    for axes in panels[::columns]:
        axes.set(ylabel="RHOHV", ylim=_rhohv_limits(tilts))
    if not tilts:
        say(panels[0], _NO_CURVE)
        panels[0].set(xlabel="Range (km)", xticks=[])
    figure.suptitle(f"{heading(seen.message)}: {verdict(seen.message)}")
    legend_below(figure)
    return figure


def draw_curves_by_height(axes: Axes, seen: Inspection) -> None:
    """A few tilts, spread over those that took part."""
    every = _with_data(seen.found.curves)
    compared = [tilt for tilt in every if np.isfinite(tilt.observed + tilt.fitted).sum() > 3]
    pool = compared if seen.message.status == "detected" and compared else every
    count = min(len(pool), len(_TILT_COLOURS))
    tilts = [pool[int((index + 0.5) * len(pool) / count)] for index in range(count)]
    for tilt, colour in zip(tilts, _TILT_COLOURS[len(_TILT_COLOURS) - len(tilts) :], strict=True):
        axes.plot(tilt.observed, tilt.height_m / 1000, color=colour, linewidth=1.2, label=f"{tilt.elevation_deg:.1f}°")
        axes.plot(tilt.fitted, tilt.height_m / 1000, color=colour, linewidth=1.6, linestyle=":")
    if compared:
        axes.plot([], [], color=style.GREY, linewidth=1.6, linestyle=":", label="Simulated")
    if tilts:
        axes.legend(loc="upper left", fontsize=8, frameon=True, edgecolor="none")
    else:
        say(axes, _NO_CURVE)
    some = f", {len(tilts)} of {len(every)} tilts" if len(tilts) < len(every) else ""
    axes.set(title=f"Azimuth-mean RHOHV{some}", xlabel="RHOHV", xlim=_rhohv_limits(tilts))
    axes.locator_params("x", nbins=4)


def score_figure(seen: Inspection) -> Figure:
    figure = Figure((7.5, 6.5))
    axes = figure.subplots()
    draw_score(axes, seen)
    axes.set_ylabel("FLH above sea level (km)")
    figure.suptitle(f"{heading(seen.message)}: {verdict(seen.message)}", fontsize=10)
    legend_below(figure)
    return figure


def draw_score(axes: Axes, seen: Inspection) -> None:
    grid, layer, message = seen.found.grid, seen.found.layer, seen.message
    axes.set(title="Score of each candidate", xlabel="BBT (m)", facecolor=style.NO_DATA)
    axes.grid(False)
    if grid is None or np.isnan(grid.score).all():
        say(axes, "No candidate\ncould be scored")
        axes.set_xticks([])
        return
    best = float(np.nanmax(grid.score))
    if seen.settings.retrieval.method == "paper":
        score, label, colours, low = grid.score, "Correlation", "RdBu", -1
    else:
        score, label, colours, low = grid.score / (best or 1), "Share of the best", "YlGnBu", 0
    mesh = axes.pcolormesh(
        grid.thicknesses_m, grid.tops_m / 1000, score, cmap=colours, vmin=low, vmax=1, rasterized=True
    )
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.045, 1)), label=label)
    axes.set_xlim(axes.get_xlim())
    if layer is not None:
        thickness_m, top_m = message.bbt_m or layer.thickness_m, message.flh_m or layer.top_m
        answer = "Answer" if seen.settings.retrieval.method == "paper" else "Answer, refined from the best"
        marker, label = ("o", answer) if message.status == "detected" else ("X", "Refused candidate")
        axes.plot(
            float(np.clip(thickness_m, *axes.get_xlim())),
            top_m / 1000,
            marker,
            color=style.RED,
            mec="white",
            markersize=9,
            label=label,
            clip_on=False,
        )


def concept_figure(seen: Inspection | None, shape: Shape) -> Figure:
    """The configured shape beside the paper's triangle, and the fitted layer if the volume has one."""
    fitted = seen.found.layer if seen and seen.message.status == "detected" else None
    top_m, thickness_m = (fitted.top_m, fitted.thickness_m) if fitted else _EXAMPLE_M
    height_m = np.arange(top_m - thickness_m - 800, top_m + 1200, 5.0)
    figure = Figure((9, 5))
    rhohv, zh, zdr = figure.subplots(1, 3, sharey=True)
    layers = [(Layer.typical(top_m, thickness_m, shape), style.BLUE, "Configured shape")]
    if fitted and seen and seen.settings.retrieval.method != "paper":
        layers.append((fitted, style.RED, "Fitted to this volume"))
    for layer, colour, label in layers:
        for axes, values in zip((rhohv, zh, zdr), profiles(np.array([layer]), height_m), strict=True):
            if axes is not zdr or layer is not fitted:  # ZDR is not fitted
                axes.plot(values[0], height_m / 1000, color=colour, linewidth=2, label=label)
    triangle = profiles(np.array([Layer(top_m, thickness_m)]), height_m).rhohv[0]
    rhohv.plot(triangle, height_m / 1000, color="black", linestyle=":", linewidth=1.5, label="Tabary et al. (2006)")
    for axes, label in ((rhohv, "RHOHV"), (zh, "ZH over the rain (dB)"), (zdr, "ZDR over the rain (dB)")):
        shade_layer(axes, top_m, thickness_m)
        axes.set_xlabel(label)
    _mark_thickness(rhohv, top_m, thickness_m)
    rhohv.set(ylabel=HEIGHT_LABEL, ylim=height_m[[0, -1]] / 1000)
    where = f"of {heading(seen.message)}" if fitted and seen else "at example heights"
    figure.suptitle(f"Conceptual profile {where}, as a thin beam would see it")
    legend_below(figure)
    return figure


def _mark_thickness(axes: Axes, top_m: float, thickness_m: float) -> None:
    low, high = axes.get_xlim()
    axes.set_xlim(low - 0.25 * (high - low), high)
    across, top_km, bottom_km = axes.get_yaxis_transform(), top_m / 1000, (top_m - thickness_m) / 1000
    arrow = {"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (0.05, top_km), (0.05, bottom_km), across, across, arrow)
    axes.text(0.08, (top_km + bottom_km) / 2, "BBT", transform=across, va="center")
    axes.text(0.03, top_km + 0.02, "FLH", transform=across, va="bottom")


def _simulated(seen: Inspection) -> str:
    return "Simulated" if seen.message.status == "detected" else "Simulated, for the refused candidate"


def _with_data(curves: Sequence[TiltCurves]) -> list[TiltCurves]:
    return [tilt for tilt in curves if np.isfinite(tilt.observed).sum() > 1]


def _rhohv_limits(tilts: Sequence[TiltCurves]) -> tuple[float, float]:
    observed: Floats = np.concatenate([[0.92], *(tilt.observed for tilt in tilts)])
    return float(np.nanmin(observed)) - 0.01, max(float(np.nanmax(observed)), 1.0) + 0.005
