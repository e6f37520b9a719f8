"""What all figures share: fonts, colours, scales and saving."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import cmweather  # noqa: F401 (registers the radar colour maps)
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from meltwatch.analysis.output import replacing
from meltwatch.radar import Quantity

HEIGHT_LABEL = "Height above sea level (km)"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#666666",
)
NO_DATA = "#eeeeee"

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#dddddd",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "figure.titlesize": 12,
    "figure.titleweight": "bold",
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "savefig.dpi": 150,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a dollar in a file's name is a dollar
}


class Scale(NamedTuple):
    label: str
    colours: str
    low: float
    high: float


SCALES: dict[Quantity, Scale] = {
    "DBZH": Scale("ZH (dBZ)", "HomeyerRainbow", -5, 55),
    "ZDR": Scale("ZDR (dB)", "ChaseSpectral", -1, 3),
    "PHIDP": Scale("PHIDP (°)", "SpectralExtended", -5, 20),
    "RHOHV": Scale("RHOHV", "CM_rhohv", 0.88, 1.0),
}


def save(draw: Callable[[], Figure], path: Path) -> None:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(), replacing(path) as hidden:
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw().savefig(hidden, format=path.suffix[1:].lower())


def say(axes: Axes, text: str) -> None:
    """In place of data."""
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY, bbox=box)


def shade_layer(axes: Axes, flh_m: float | None, bbt_m: float | None) -> None:
    if flh_m is not None:
        axes.axhline(flh_m / 1000, color="black", linewidth=1, label="Top (FLH)")
        if bbt_m is not None:
            axes.axhline((flh_m - bbt_m) / 1000, color="black", linewidth=1, linestyle="--", label="Bottom (FLH − BBT)")
            axes.axhspan((flh_m - bbt_m) / 1000, flh_m / 1000, color="black", alpha=0.05, linewidth=0)


def legend_below(figure: Figure, columns: int = 6, marker_scale: float = 1.0) -> None:
    """Each label once, under the figure, but for those of axes that have a legend of their own."""
    entries: dict[str, Any] = {}
    for axes in (axes for axes in figure.axes if axes.get_legend() is None):
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        figure.legend(
            entries.values(), entries.keys(), loc="outside lower center", ncols=columns, markerscale=marker_scale
        )
