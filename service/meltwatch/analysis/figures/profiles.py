"""Mean ± standard deviation against height: round one volume, or through an episode."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from meltwatch.analysis.climatology.episodes import Episode
from meltwatch.analysis.climatology.series import HEIGHT_M, MOMENTS, NEAR_RANGE_M, Column
from meltwatch.analysis.figures.captions import heading, verdict
from meltwatch.analysis.figures.style import BLUE, HEIGHT_LABEL, ORANGE, SCALES, legend_below, say, shade_layer
from meltwatch.analysis.inspection import Inspection
from meltwatch.analysis.output import counted
from meltwatch.radar import Floats, Quantity
from meltwatch.science.fitting.averaging import gate_means

_NORMALISED = {"DBZH": "ZH less its low-level value (dB)", "ZDR": "ZDR less its low-level value (dB)"}


def volume_profiles_figure(seen: Inspection, references_m: Sequence[float]) -> Figure:
    figure, panels = _panels()
    for axes, quantity in zip(panels, MOMENTS, strict=True):
        draw_azimuth_profile(axes, seen, quantity)
    tilt = f" at {seen.cleaned.beam.elevation_deg:.1f}°" if seen.cleaned else ""
    title = f"{heading(seen.message)}{tilt}: {verdict(seen.message)}"
    return _finished(figure, title, seen.message.flh_m, seen.message.bbt_m, references_m)


def episode_figure(episode: Episode, references_m: Sequence[float]) -> Figure:
    figure, panels = _panels()
    for axes, quantity, mean, deviation in zip(panels, MOMENTS, *episode.mean_and_deviation, strict=True):
        _draw(axes, HEIGHT_M, mean, deviation, "over the volumes", max(c.near_top_m for c in episode.columns))
        axes.set_xlabel(_NORMALISED.get(quantity, SCALES[quantity].label))
    end = f"{episode.end:%H:%M}" if episode.end.date() == episode.start.date() else f"{episode.end:%Y-%m-%d %H:%M}"
    volumes = counted(len(episode.columns), "volume")
    title = f"{episode.columns[0].site.id}, {episode.start:%Y-%m-%d %H:%M} to {end} UTC: an episode of {volumes}"
    return _finished(figure, title, episode.flh_m, episode.bbt_m, references_m)


def column_figure(column: Column, references_m: Sequence[float]) -> Figure:
    """One archived profile, which holds no deviation."""
    figure, panels = _panels()
    for axes, quantity, mean in zip(panels, MOMENTS, column.values, strict=True):
        _draw(axes, HEIGHT_M, mean, np.full_like(mean, np.nan), "", column.near_top_m)
        axes.set_xlabel(SCALES[quantity].label)
    title = f"{column.site.id}, {column.time:%Y-%m-%d %H:%M} UTC at {column.elevation_deg:.1f}°"
    return _finished(figure, title, column.flh_m, column.bbt_m, references_m)


def draw_azimuth_profile(axes: Axes, seen: Inspection, quantity: Quantity) -> None:
    axes.set_xlabel(SCALES[quantity].label)
    if seen.cleaned is None or quantity not in seen.cleaned.moments:
        say(axes, "Not in the file")
        axes.set_xticks([])
        return
    values = seen.cleaned.moments[quantity]
    mean, coverage = gate_means(values, ~np.isnan(values))
    variance, _ = gate_means((values - mean) ** 2, ~np.isnan(values))
    mean[coverage < seen.settings.profiles.min_coverage] = np.nan
    beam = seen.cleaned.beam
    near_top_m = float(beam.height_m(np.array([NEAR_RANGE_M]))[0])
    _draw(axes, beam.height_m(seen.cleaned.range_m), mean, np.sqrt(variance), "over the azimuths", near_top_m)


def _panels() -> tuple[Figure, Sequence[Axes]]:
    figure = Figure((10.5, 5.5))
    return figure, figure.subplots(1, 4, sharey=True).tolist()


def _draw(axes: Axes, height_m: Floats, mean: Floats, deviation: Floats, over: str, near_top_m: float) -> None:
    if np.isnan(mean).all():
        say(axes, "Too little\nprecipitation")
        axes.set_xticks([])
        return
    axes.plot(mean, height_m / 1000, color=BLUE, label="Mean")
    if not np.isnan(deviation).all():
        label = f"± deviation {over}"
        axes.fill_betweenx(
            height_m / 1000, mean - deviation, mean + deviation, color=BLUE, alpha=0.2, lw=0, label=label
        )
    # The nearest gates may run off the scale. A steep tilt has the layer itself among them.
    far = ~np.isnan(mean) & (height_m > min(near_top_m, height_m[~np.isnan(mean)].min() + 500))
    if far.sum() > 10:
        spread = np.nan_to_num(deviation[far])
        low, high = float((mean[far] - spread).min()), float((mean[far] + spread).max())
        full_low, full_high = axes.get_xlim()
        if high > low:
            axes.set_xlim(max(full_low, low - 0.3 * (high - low)), min(full_high, high + 0.3 * (high - low)))


def _finished(
    figure: Figure, title: str, flh_m: float | None, bbt_m: float | None, references_m: Sequence[float]
) -> Figure:
    empty = not any(axes.has_data() for axes in figure.axes)
    for axes in figure.axes:
        shade_layer(axes, flh_m, bbt_m)
        for height_m in references_m:
            axes.axhline(height_m / 1000, xmin=0.88, color=ORANGE, linewidth=1.5, label="Reference 0 °C")
    figure.axes[0].set(ylabel=HEIGHT_LABEL, ylim=(0, 6 if empty else None))
    figure.suptitle(title)
    legend_below(figure)
    return figure
