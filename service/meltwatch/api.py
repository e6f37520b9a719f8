"""`meltwatch.retrieve`: one volume, in the caller's process."""

import os
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, get_args

import numpy as np
from threadpoolctl import ThreadpoolController

from meltwatch.config import Config, load_config
from meltwatch.errors import InputError, UsageError
from meltwatch.message import Message
from meltwatch.pipeline import process
from meltwatch.radar import Volume
from meltwatch.readers.radar import from_object
from meltwatch.science.settings import Method
from meltwatch.tracking.estimate import with_best_estimate
from meltwatch.volumes.batch import find_files, group_shares
from meltwatch.volumes.grouping import NO_RHOHV, ShareInfo, volume_key
from meltwatch.volumes.loading import load, survey

_LONGEST_VOLUME_S = 15 * 60


def retrieve(source: Any, *, config: str | os.PathLike[str] | None = None, method: Method | None = None) -> Message:
    """The melting layer of one radar volume.

    `source` is a file, a folder or several of them, which are taken together as one volume; or a Py-ART `Radar`; or
    an xradar `DataTree`. `config` is a YAML file, as for the daemon. `method` overrides the one that it gives.

    Raises InputError for a source that cannot be used, and UsageError for a wrong configuration or method.
    """
    if method not in (None, *get_args(Method)):
        raise UsageError(f"method should be {' or '.join(map(repr, get_args(Method)))}, not {method!r}")
    loaded = load_config(None if config is None else Path(config)).with_method(method)
    _keep_freed_memory()
    paths = _paths(source)
    volume, complete = (_from_memory(source, loaded), True) if paths is None else _from_files(paths, loaded)
    settings = loaded.for_radar(volume.site.id)
    with _thread_pools().limit(limits=1):  # the matrices are small: more threads only burn CPU
        message = process(volume, settings).message
    return with_best_estimate(message.model_copy(update={"complete": complete}), (), None, settings.tracking)


def _paths(source: Any) -> list[Path] | None:
    if isinstance(source, str | os.PathLike):
        return [Path(source)]
    if not isinstance(source, Iterable) or hasattr(source, "variables"):  # xarray's objects iterate over names
        return None
    items = list(source)
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError(f"{type(source).__name__} object", "should hold the paths of one volume")
    return [Path(item) for item in items]


def _from_memory(source: Any, config: Config) -> Volume:
    volume = from_object(source)
    if not any("RHOHV" in sweep.moments for sweep in volume.sweeps):
        raise InputError(f"{type(source).__name__} object", NO_RHOHV)
    share = ShareInfo(volume.site, int(volume.time.timestamp()), volume.timing, sweeps=())
    return replace(volume, time=volume_key(share, config.for_radar(volume.site.id).volume).time)


def _from_files(paths: list[Path], config: Config) -> tuple[Volume, bool]:
    surveys = [survey(name) for name in find_files(paths, config, _raise)]
    for found in surveys:
        if found.problems:
            raise found.problems[0]
    shares = [ref for found in surveys for ref in found.shares]
    groups = group_shares(shares, config, _raise, one_volume=True)
    times_s = [ref.info.time_s for ref in shares]
    if len(groups) > 1 or max(times_s) - min(times_s) > _LONGEST_VOLUME_S:
        named = str(paths[0]) + (f" and {len(paths) - 1} more" if paths[1:] else "")
        raise InputError(named, "more than one volume: pass each on its own, or use `meltwatch retrieve`")
    loaded = load(groups[0])
    if loaded.problems or loaded.volume is None:
        raise loaded.problems[0]
    return loaded.volume, groups[0].complete


def _raise(problem: InputError) -> NoReturn:
    raise problem


@cache
def _keep_freed_memory() -> None:
    """Until glibc has seen a larger block freed, it returns arrays to the kernel: page faults then cost a fifth."""
    np.empty(30 << 20, np.uint8)  # never touched, so it takes no memory


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
