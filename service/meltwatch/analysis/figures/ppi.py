"""Plan views of one tilt, with the rings where its beam crosses the layer."""

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from meltwatch.analysis.figures.captions import heading, verdict
from meltwatch.analysis.figures.style import NO_DATA, SCALES, Scale, legend_below, say
from meltwatch.analysis.inspection import Inspection, Scan
from meltwatch.message import Message
from meltwatch.radar import Floats, Quantity

_EDGES_DEG = np.arange(0, 360.25, 0.5)
_STEEP_DEG = 60.0  # such a tilt covers next to no ground, so it is drawn against slant range
_ABOVE_LAYER_M = 2500.0
_HALO = [patheffects.withStroke(linewidth=2.4, foreground="white", alpha=0.8)]


def ppi_figure(seen: Inspection, *, before_qc: bool) -> Figure:
    figure = Figure((10.6, 8.6))
    for axes, quantity in zip(figure.subplots(2, 2).flat, SCALES, strict=True):
        draw_ppi(axes, seen, quantity, before_qc=before_qc)
    figure.suptitle(f"{heading(seen.message)}: {verdict(seen.message)}")
    legend_below(figure)
    return figure


def draw_ppi(axes: Axes, seen: Inspection, quantity: Quantity, *, before_qc: bool) -> None:
    scan, scale = seen.measured if before_qc else seen.cleaned, SCALES[quantity]
    name = scale.label.split()[0]
    axes.set(aspect="equal", facecolor=NO_DATA)
    axes.grid(color="white")
    if scan is None or seen.measured is None:
        say(axes, "No gates within reach")
        return
    values = scan.moments.get(quantity, np.full_like(scan.moments["RHOHV"], np.nan))
    if quantity == "PHIDP":
        values, scale = _unfolded(values, scale) if before_qc else (values, scale)
    if quantity in ("ZDR", "PHIDP") and (known := values[~np.isnan(values)]).size:
        # Big drops, an uncorrected bias or a long path through rain would leave one flat colour.
        low, high = np.percentile(known, [10, 90]).tolist()
        scale = scale._replace(low=min(scale.low, low), high=max(scale.high, high))
    mesh = draw_plan(axes, scan, values, scale)
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.045, 1)), label=scale.label, extend="both")
    _draw_rings(axes, scan, seen.message)

    reach_km = _reach_km(seen.measured, seen.message)
    along = "Slant range, " if scan.beam.elevation_deg > _STEEP_DEG else ""
    axes.set(xlim=(-reach_km, reach_km), ylim=(-reach_km, reach_km))
    axes.set(xlabel=f"{along}east (km)".capitalize(), ylabel=f"{along}north (km)".capitalize())
    axes.set_title(f"{name} at {scan.beam.elevation_deg:.1f}°, {'before' if before_qc else 'after'} QC")
    if np.isnan(values).all():
        say(
            axes,
            f"No {name} in the file" if quantity not in scan.moments else "No echo" if before_qc else "Nothing left",
        )


def draw_plan(axes: Axes, scan: Scan, values: Floats, scale: Scale) -> QuadMesh:
    middles_m = (scan.range_m[1:] + scan.range_m[:-1]) / 2
    edges_m = np.concatenate([2 * scan.range_m[:1] - middles_m[:1], middles_m, 2 * scan.range_m[-1:] - middles_m[-1:]])
    return axes.pcolormesh(
        *_east_north(_radius_km(scan, edges_m)),
        _all_round(scan.azimuth_deg, values),
        cmap=scale.colours,
        vmin=scale.low,
        vmax=scale.high,
        rasterized=True,
    )


def _radius_km(scan: Scan, range_m: Floats) -> Floats:
    return (range_m if scan.beam.elevation_deg > _STEEP_DEG else scan.beam.distance_m(range_m)) / 1000


def _east_north(radius_km: Floats) -> tuple[Floats, Floats]:
    return np.outer(np.sin(np.radians(_EDGES_DEG)), radius_km), np.outer(np.cos(np.radians(_EDGES_DEG)), radius_km)


def _all_round(azimuth_deg: Floats, values: Floats) -> Floats:
    """The nearest ray at each half degree, whatever the rays' order; blank where the antenna did not look."""
    apart_deg = np.abs((azimuth_deg - (_EDGES_DEG[:-1, None] + 0.25) + 180) % 360 - 180)
    steps_deg = np.diff(np.unique(azimuth_deg % 360))
    ray_deg = max(float(np.median(steps_deg)), 1.0) if steps_deg.size else 360.0
    return np.where(apart_deg.min(axis=1, keepdims=True) <= ray_deg, values[apart_deg.argmin(axis=1)], np.nan)


def _unfolded(phase_deg: Floats, scale: Scale) -> tuple[Floats, Scale]:
    """Measured PHIDP and its scale, both centred on the system phase."""
    usual_deg = 5 * round(float(np.angle(np.nansum(np.exp(1j * np.radians(phase_deg))), deg=True)) / 5)
    return (phase_deg - usual_deg + 180) % 360 - 180 + usual_deg, scale._replace(
        low=usual_deg - 20, high=usual_deg + 20
    )


def _draw_rings(axes: Axes, scan: Scan, message: Message) -> None:
    bottom_m = None if message.flh_m is None or message.bbt_m is None else message.flh_m - message.bbt_m
    for height_m, style, label in ((message.flh_m, "-", "Top (FLH)"), (bottom_m, "--", "Bottom (FLH − BBT)")):
        crossed = np.flatnonzero(np.diff(scan.beam.height_m(scan.range_m) > (height_m or -np.inf)))
        for gate in crossed:
            pair_m = scan.range_m[gate : gate + 2]
            near_m, far_m = scan.beam.height_m(pair_m)
            range_m = pair_m[:1] + np.diff(pair_m) * (height_m - near_m) / (far_m - near_m)
            ring = _east_north(_radius_km(scan, range_m))
            axes.plot(*ring, color="black", linestyle=style, linewidth=1, label=label, path_effects=_HALO)


def _reach_km(scan: Scan, message: Message) -> float:
    """Out to the last echo, or to well above the layer, so that the rings fill the picture."""
    echo = (scan.moments["DBZH"] > 0 if "DBZH" in scan.moments else ~np.isnan(scan.moments["RHOHV"])).mean(axis=0)
    shown = echo > 0.02
    if message.flh_m is not None:
        shown = scan.beam.height_m(scan.range_m) < message.flh_m + _ABOVE_LAYER_M
    return max(float(_radius_km(scan, scan.range_m[shown] if shown.any() else scan.range_m).max()), 1.0)
