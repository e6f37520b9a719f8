"""From simulated cases and their messages to the figures of the accuracy benchmark."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from benchmarks.scenes import Case
from meltwatch import Message
from meltwatch.config import Config
from meltwatch.message import BestEstimate, Sector
from meltwatch.simulation.scanner import TRAPPES
from meltwatch.volumes.batch import Estimator

Figures = dict[str, str]


class Run(NamedTuple):
    case: Case
    message: Message

    @property
    def detected(self) -> bool:
        return self.message.status == "detected"


def errors_m(runs: Iterable[Run], height: str) -> list[tuple[float, float]]:
    """(error, stated sigma) of "flh" or "bbt", wherever it was given."""
    return [
        (value_m - getattr(run.case.scene, f"{height}_m"), getattr(run.message, f"{height}_sigma_m"))
        for run in runs
        if (value_m := getattr(run.message, f"{height}_m")) is not None
    ]


def layers(runs: Sequence[Run]) -> Figures:
    tops, thicknesses = errors_m(runs, "flh"), errors_m(runs, "bbt")
    low = [run for run in runs if run.case.scene.flh_m - run.case.scene.bbt_m <= TRAPPES.altitude_m]
    found_low = [run.message for run in low if run.detected]
    return {
        "Detected, of all": _share(run.detected for run in runs),
        "Detected, of those in clear view": _share(run.detected for run in runs if run.case.clear_view),
        "FLH bias": _metres([error for error, _ in tops], "mean"),
        "FLH RMSE": _metres([error for error, _ in tops], "rms"),
        "FLH wrong by more than 200 m": _share(abs(error) > 200 for error, _ in tops),
        "FLH within two sigmas": _share(abs(error) <= 2 * sigma for error, sigma in tops),
        "BBT bias": _metres([error for error, _ in thicknesses], "mean"),
        "BBT RMSE": _metres([error for error, _ in thicknesses], "rms"),
        "BBT within two sigmas": _share(abs(error) <= 2 * sigma for error, sigma in thicknesses),
        "Layers that reach the antenna: detected": _share(run.detected for run in low),
        "their FLH RMSE": _metres([error for error, _ in errors_m(low, "flh")], "rms"),
        "`no_melting_layer` for one of them": _share(run.message.status == "no_melting_layer" for run in low),
        "their thickness is null": _share(message.bbt_m is None for message in found_low),
    }


def empties(runs: Sequence[Run]) -> Figures:
    wet = [run.case.kind in ("snow", "warm rain") for run in runs]
    says_none = [run.message.status == "no_melting_layer" for run in runs]
    return {
        "False alarms": _share(run.detected for run in runs),
        "`no_melting_layer`, in snow or warm rain": _share(s for s, w in zip(says_none, wet, strict=True) if w),
        "`no_melting_layer`, with no precipitation": _share(s for s, w in zip(says_none, wet, strict=True) if not w),
    }


def sigmas(runs: Sequence[Run]) -> Figures:
    figures = {}
    for kind in dict.fromkeys(run.case.kind for run in runs):
        stated_m = [sigma for _, sigma in errors_m((run for run in runs if run.case.kind == kind), "flh")]
        figures[f"With {kind}"] = f"{_metres(stated_m, 'median')} in {len(stated_m)} detections"
    return figures


def fronts(runs: Sequence[Run]) -> Figures:
    figures = {}
    for (kind, radius_m), group in groupby(runs, lambda run: (run.case.kind, run.case.scene.slope_radius_m)):
        errors = [sector.flh_m - true_top_m(run.case, sector) for run in group for sector in run.message.sectors]
        across = f"Across {2 * radius_m / 1000:.0f} km, {kind}"
        figures[f"{across}: sectors within 100 m"] = _share(abs(error) <= 100 for error in errors)
        figures[f"{across}: RMSE, worst"] = f"{_metres(errors, 'rms')}, {_metres(errors, 'worst')}"
    return figures


def true_top_m(case: Case, sector: Sector) -> float:
    """The mean over the sector's azimuths, at the distance that it states."""
    azimuth_deg = np.linspace(sector.azimuth_from_deg, sector.azimuth_to_deg, 20)
    return float(case.scene.flh_at(azimuth_deg, np.array(sector.distance_m or 0.0)).mean())


def tracking(runs: Sequence[Run]) -> Figures:
    misses_m, shifts_m = [], []
    for _, group in groupby(runs, lambda run: run.case.scene.seed):
        series = list(group)
        messages = [run.message for run in series]
        estimates_m = _estimates_m(messages)
        misses_m += [estimate_m - run.case.scene.flh_m for estimate_m, run in zip(estimates_m, series, strict=True)]
        wild = messages[3].model_copy(update={"flh_m": round(series[3].case.scene.flh_m) + 1500})
        shifts_m.append(_estimates_m([*messages[:3], wild])[-1] - estimates_m[2])
    return {
        "Worst error while falling 1 km in an hour (167 m in two volumes)": _metres(misses_m, "worst"),
        "Moved by one volume that is 1500 m off": _metres(shifts_m, "worst"),
    }


def estimates(messages: Sequence[Message]) -> list[BestEstimate | None]:
    estimator = Estimator(Config())
    return [estimator.fill(message).best_estimate for message in messages]


def _estimates_m(messages: Sequence[Message]) -> list[float]:
    return [np.nan if estimate is None else estimate.flh_m for estimate in estimates(messages)]


def _share(flags: Iterable[bool]) -> str:
    counted = list(flags)
    return f"{sum(counted)} of {len(counted)} ({100 * np.mean(counted):.1f} %)" if counted else "-"


def _metres(values_m: Sequence[float], statistic: str) -> str:
    if not values_m:
        return "-"
    array = np.array(values_m)
    statistics = {"mean": array.mean(), "median": np.median(array), "rms": np.sqrt(np.mean(array**2))}
    return f"{round(float({**statistics, 'worst': np.abs(array).max()}[statistic]), 0) + 0:.0f} m"
