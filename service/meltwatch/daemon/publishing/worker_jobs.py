"""What the daemon asks of its workers, once a file has been read. The parent imports this module only to name them."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from meltwatch.config import Config, RadarSettings
from meltwatch.daemon.intake.copies import copy_path
from meltwatch.daemon.publishing.spool import Spool
from meltwatch.errors import InputError
from meltwatch.folders import stamp_of
from meltwatch.message import Message
from meltwatch.products.profile_archive import profile_bytes
from meltwatch.result import Result
from meltwatch.volumes.grouping import Plan, volume_key
from meltwatch.volumes.loading import Group, Loaded, ShareRef, load, survey

Lost = tuple[ShareRef, str]  # one share of a file that could not be read again, and the cause

_BACKGROUND_NICENESS = 10


@dataclass(frozen=True)
class Processed:
    result: Result | None  # None when no sweep could be read any more
    plan: Plan  # of what was really used
    lost: tuple[Lost, ...]
    profile: bytes | None = None


def process_group(group: Group, copies: Path | None, settings: RadarSettings, with_profile: bool) -> Processed:
    from meltwatch.pipeline import process

    loaded, lost = _load(load, group, copies)
    if loaded.volume is None:
        return Processed(None, loaded.plan, lost)
    result = process(loaded.volume, settings, with_profile=with_profile)
    volume, message, profile = loaded.volume, result.message, None
    if result.profile:
        profile = profile_bytes(volume.site, volume.time, result.profile, message.flh_m, message.bbt_m)
    return Processed(replace(result, profile=None), loaded.plan, lost, profile)


def stage_corrected(group: Group, copies: Path, message: Message, settings: RadarSettings, spool: Spool) -> str:
    """Write the corrected volume under the spool's `tmp/`, and give the name that it should get."""
    from meltwatch.products.corrected_volume import corrected_volume_bytes, corrected_volume_name
    from meltwatch.volumes.reflectivity import load_reflectivity

    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, _BACKGROUND_NICENESS)  # on a busy host, messages come first
    loaded, lost = _load(load_reflectivity, group, copies)
    if lost or loaded.volume is None:
        raise InputError(group.key.radar, "; ".join(f"{ref.path}: {why}" for ref, why in lost) or "its files are gone")
    data = corrected_volume_bytes(loaded.volume, message, settings.correction)
    try:
        spool.stage_corrected(data)
    except OSError as error:
        raise InputError(str(spool.directory), f"the spool cannot be written: {error.strerror or error}") from None
    return f"corrected/{corrected_volume_name(message)}"


def probe(path: str, config: Config) -> None:
    """Process each share of a file on its own, to find out whether this is the file that broke a volume."""
    for ref in survey(path).shares:
        settings = config.for_radar(ref.info.site.id)
        with contextlib.suppress(InputError):  # a share may well be too little to work on
            process_group(Group(volume_key(ref.info, settings.volume), (ref,)), None, settings, with_profile=False)


def _load(loader: Callable[[Group], Loaded], group: Group, copies: Path | None) -> tuple[Loaded, tuple[Lost, ...]]:
    """From the input files that are unchanged, which this worker may still hold; from the copies of the others."""
    refs = tuple(ref if stamp_of(ref.path) == ref.stamp else _copy_of(ref, copies) for ref in group.shares)
    loaded = loader(replace(group, shares=refs))
    if loaded.problems and refs != (copied := tuple(_copy_of(ref, copies) for ref in group.shares)):
        refs = copied  # a file changed just now
        loaded = loader(replace(group, shares=refs))
    if volume := loaded.volume:
        loaded = replace(loaded, volume=replace(volume, site=replace(volume.site, id=group.key.radar)))
    causes = {problem.source: problem.cause for problem in loaded.problems}
    pairs = zip(group.shares, refs, strict=True)
    lost = {(own.path, own.stamp): (own, causes[ref.path]) for own, ref in pairs if ref.path in causes}
    return loaded, tuple(lost.values())


def _copy_of(ref: ShareRef, copies: Path | None) -> ShareRef:
    path = copy_path(copies, ref.path, ref.stamp) if copies else ""
    return replace(ref, path=path, stamp=stamp) if (stamp := stamp_of(path)) else ref
