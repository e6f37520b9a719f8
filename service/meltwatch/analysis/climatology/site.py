"""One radar's climatology, and its stored forms: CF NetCDF and CSV."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from meltwatch.analysis.climatology.episodes import Episode, find_episodes
from meltwatch.analysis.climatology.series import HEIGHT_M, MOMENTS, Column
from meltwatch.analysis.climatology.signature import MEASURES, Signature, median, typical
from meltwatch.analysis.output import replacing, write_csv
from meltwatch.radar import Floats

SCHEMA = "meltwatch.climatology/1"

_TIME_UNITS = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard"}
# CSV heading, CF units and description of each moment.
_NAMES = (
    ("zh_dbz", "dBZ", "horizontal reflectivity"),
    ("zdr_db", "dB", "differential reflectivity"),
    ("phidp_deg", "degree", "differential phase"),
    ("rhohv", "1", "co-polar correlation coefficient"),
)
_NORMALISED_NAMES = (
    ("zh_db", "dB", "horizontal reflectivity less its low-level value"),
    ("zdr_db", "dB", "differential reflectivity less its low-level value"),
    *_NAMES[2:],
)


class Summary(NamedTuple):
    """One measure over the volumes of all episodes."""

    name: str
    median: float
    deviation: float
    volumes: int


@dataclass(frozen=True, eq=False)
class Climatology:
    radar: str
    columns: Sequence[Column]

    @cached_property
    def episodes(self) -> list[Episode]:
        return list(find_episodes(self.columns))

    @property
    def summary(self) -> Iterator[Summary]:
        rows = [row for episode in self.episodes for row in episode.signatures]
        for name, values in zip(Signature._fields, np.reshape(rows, (-1, len(MEASURES))).T, strict=True):
            known = values[~np.isnan(values)]
            yield Summary(name, median(known), float(known.std(ddof=1)) if known.size > 1 else np.nan, known.size)

    def write(self, folder: Path) -> None:
        with replacing(folder / f"{self.radar}.nc") as hidden:
            dataset = self._dataset()
            encoding: dict[Any, dict[str, Any]] = {name: {"zlib": True} for name in dataset.data_vars}
            encoding |= {name: {"_FillValue": None} for name in dataset.coords}
            dataset.to_netcdf(hidden, engine="netcdf4", encoding=encoding)
        means = [f"{statistic}_{name}" for statistic in ("mean", "std") for name, *_ in _NORMALISED_NAMES]
        tables = {
            "series": (["time", "elevation_deg", "height_m", *(name for name, *_ in _NAMES)], self._series_rows()),
            "episodes": (["episode", "start", "end", "volumes", "flh_m", "bbt_m", *MEASURES], self._episode_rows()),
            "profiles": (["episode", "height_m", *means], self._profile_rows()),
            "summary": (["measure", "paper", "median", "std", "volumes"], self._summary_rows()),
        }
        for name, (header, rows) in tables.items():
            write_csv(folder / f"{self.radar}_{name}.csv", [*header, "schema"], ([*row, SCHEMA] for row in rows))

    def _series_rows(self) -> Iterator[Sequence[object]]:
        for column in self.columns:
            yield from ((column.time, column.elevation_deg, *level) for level in _levels(column.values))

    def _episode_rows(self) -> Iterator[Sequence[object]]:
        for number, episode in enumerate(self.episodes, 1):
            spell = number, episode.start, episode.end, len(episode.columns)
            yield *spell, round(episode.flh_m), round(episode.bbt_m), *_rounded(typical(episode.signatures))

    def _profile_rows(self) -> Iterator[Sequence[object]]:
        for number, episode in enumerate(self.episodes, 1):
            yield from ((number, *level) for level in _levels(np.concatenate(episode.mean_and_deviation)))

    def _summary_rows(self) -> Iterator[Sequence[object]]:
        for name, *values, volumes in self.summary:
            yield name, MEASURES[name].paper.removeprefix("+"), *_rounded(values), volumes

    def _dataset(self) -> Any:
        import xarray

        site = self.columns[-1].site
        height = {"standard_name": "altitude", "long_name": "height above sea level", "positive": "up", "axis": "Z"}
        times = _seconds([column.time for column in self.columns])
        coordinates = {
            "time": ("time", times, {"standard_name": "time", "axis": "T", **_TIME_UNITS}),
            "height": ("height", HEIGHT_M, {"units": "m", **height}),
            "episode": ("episode", np.arange(1, len(self.episodes) + 1, dtype=np.int32), {"long_name": "episode"}),
            "latitude": ((), site.latitude_deg, {"standard_name": "latitude", "units": "degrees_north"}),
            "longitude": ((), site.longitude_deg, {"standard_name": "longitude", "units": "degrees_east"}),
        }
        attributes = {
            "Conventions": "CF-1.8",
            "title": f"Melting-layer climatology of radar {self.radar}",
            "source": "azimuth means of one tilt of a dual-polarisation weather radar",
            "history": f"written by meltwatch {version('meltwatch')}",
            "references": "Tabary et al. (2006), Melting layer characterization and identification with a C-band "
            "dual-polarization radar: a long-term analysis",
            "meltwatch_schema": SCHEMA,
            "radar": self.radar,
        }
        return xarray.Dataset(self._series_variables() | self._episode_variables(), coordinates, attributes)

    def _series_variables(self) -> dict[str, Any]:
        columns = self.columns
        variables = {
            "elevation": _variable("time", [c.elevation_deg for c in columns], "degree", "elevation of the tilt"),
            "flh": _variable("time", [c.flh_m for c in columns], "m", "top of the melting layer above sea level"),
            "bbt": _variable("time", [c.bbt_m for c in columns], "m", "bright-band thickness"),
        }
        for index, (moment, (_, *about)) in enumerate(zip(MOMENTS, _NAMES, strict=True)):
            variables[moment] = _variable(("time", "height"), [c.values[index] for c in columns], *about)
        variables["DBZH"][2]["standard_name"] = "equivalent_reflectivity_factor"
        return variables

    def _episode_variables(self) -> dict[str, Any]:
        episodes = self.episodes
        counts = np.array([len(e.columns) for e in episodes], np.int32)
        variables = {
            "episode_start": ("episode", _seconds([e.start for e in episodes]), {"long_name": "start", **_TIME_UNITS}),
            "episode_end": ("episode", _seconds([e.end for e in episodes]), {"long_name": "end", **_TIME_UNITS}),
            "episode_volumes": ("episode", counts, {"long_name": "number of volumes", "units": "1"}),
            "episode_flh": _variable("episode", [e.flh_m for e in episodes], "m", "mean top above sea level"),
            "episode_bbt": _variable("episode", [e.bbt_m for e in episodes], "m", "mean bright-band thickness"),
        }
        shape = len(episodes), 2, len(MOMENTS), HEIGHT_M.size
        statistics = np.reshape([e.mean_and_deviation for e in episodes], shape)
        for index, (moment, (_, units, text)) in enumerate(zip(MOMENTS, _NORMALISED_NAMES, strict=True)):
            for which, (suffix, what) in enumerate({"mean": "mean", "std": "standard deviation"}.items()):
                values = statistics[:, which, index]
                variables[f"{moment}_{suffix}"] = _variable(("episode", "height"), values, units, f"{what} of {text}")
        medians = [typical(e.signatures)._asdict() for e in episodes]
        for name, about in MEASURES.items():
            variables[name] = _variable("episode", [each[name] for each in medians], about.units, about.label)
            variables[name][2]["comment"] = f"median over the episode; the paper has {about.paper}"
        return variables


def _variable(dimensions: str | tuple[str, str], values: Any, units: str, text: str) -> tuple[Any, Any, dict[str, str]]:
    return dimensions, np.array(values, np.float32), {"units": units, "long_name": text}


def _seconds(times: Sequence[datetime]) -> Floats:
    return np.array([time.timestamp() for time in times], float)


def _levels(values: Floats) -> list[list[float]]:
    """Height and values, of the levels that have any."""
    levels: list[list[float]] = np.vstack([HEIGHT_M, values]).T[~np.isnan(values).all(axis=0)].round(4).tolist()
    return levels


def _rounded(values: Sequence[float]) -> list[float]:
    return [round(value, 4) for value in values]
