"""Spells in which the layer holds still, and their mean profiles."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from meltwatch.analysis.climatology.series import HEIGHT_M, ZDR, ZH, Column
from meltwatch.analysis.climatology.signature import CLEARANCE_M, measure
from meltwatch.radar import Floats

MAX_GAP = timedelta(hours=1)
MAX_DRIFT_M = 400.0  # of the top, and of the bottom, within an episode
LOW_LEVELS_M = 1000.0
_MIN_SHARE = 0.25  # of an episode's volumes, for a level of its mean to be valid


@dataclass(frozen=True, eq=False)
class Episode:
    columns: tuple[Column, ...]

    @property
    def start(self) -> datetime:
        return self.columns[0].time

    @property
    def end(self) -> datetime:
        return self.columns[-1].time

    @property
    def flh_m(self) -> float:
        return float(np.mean(np.array([column.flh_m for column in self.columns])))

    @property
    def bbt_m(self) -> float:
        return float(np.mean(np.array([column.bbt_m for column in self.columns])))

    @cached_property
    def mean_and_deviation(self) -> tuple[Floats, Floats]:
        """Each [moment, height], over the volumes, with ZH and ZDR normalised."""
        stack = np.array([normalised(column) for column in self.columns], float)
        count = np.count_nonzero(~np.isnan(stack), axis=0)
        valid = count >= _MIN_SHARE * len(self.columns)
        mean = np.nansum(stack, axis=0) / np.maximum(count, 1)
        deviation = np.sqrt(np.nansum((stack - mean) ** 2, axis=0) / np.maximum(count - 1, 1))
        return np.where(valid, mean, np.nan), np.where(valid & (count > 1), deviation, np.nan)

    @cached_property
    def signatures(self) -> Floats:
        """[volume, measure]"""
        return np.array([measure(column.values, *column.layer_m) for column in self.columns if column.layer_m])


def find_episodes(columns: Iterable[Column]) -> Iterator[Episode]:
    """Runs of volumes that showed a whole layer, and whose profile reaches it. `columns` are in time order."""
    run: list[Column] = []
    lowest_m = highest_m = np.zeros(2)
    for column in filter(_shows_layer, columns):
        layer_m = np.array(column.layer_m)
        lowest_m, highest_m = np.minimum(lowest_m, layer_m), np.maximum(highest_m, layer_m)
        if not run or column.time - run[-1].time > MAX_GAP or (highest_m - lowest_m).max() > MAX_DRIFT_M:
            if run:
                yield Episode(tuple(run))
            run, lowest_m, highest_m = [], layer_m, layer_m
        run.append(column)
    if run:
        yield Episode(tuple(run))


def normalised(column: Column) -> Floats:
    """ZH and ZDR less their median over the lowest levels of rain, so that light and heavy rain can be averaged."""
    values = column.values.copy()
    rain_top_m = column.layer_m[0] - CLEARANCE_M if column.layer_m else np.inf
    for moment in (ZH, ZDR):
        rain = ~np.isnan(values[moment]) & (rain_top_m >= HEIGHT_M)
        far = rain & (column.near_top_m < HEIGHT_M)
        rain = far if far.any() else rain
        low = rain & (HEIGHT_M[rain].min(initial=np.inf) + LOW_LEVELS_M >= HEIGHT_M)
        values[moment] -= np.median(values[moment, low]) if low.any() else np.nan
    return values


def _shows_layer(column: Column) -> bool:
    if column.layer_m is None:
        return False
    inside = (column.layer_m[0] <= HEIGHT_M) & (column.layer_m[1] >= HEIGHT_M)
    return bool(np.isfinite(column.values[:, inside]).any())
