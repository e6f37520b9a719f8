"""What the daemon asks of its workers, besides `loading.survey`. The parent imports this module only to name them."""

import contextlib
from dataclasses import dataclass, replace

from meltwatch.config import Config, RadarSettings
from meltwatch.errors import InputError
from meltwatch.products.profile_archive import profile_bytes
from meltwatch.result import Result
from meltwatch.volumes.grouping import Plan, volume_key
from meltwatch.volumes.loading import Group, load, survey


@dataclass(frozen=True)
class Processed:
    result: Result | None  # None when no sweep could be read any more
    plan: Plan  # of what was really used
    problems: tuple[InputError, ...]
    profile: bytes | None = None


def process_group(group: Group, settings: RadarSettings, with_profile: bool) -> Processed:
    from meltwatch.pipeline import process

    loaded = load(group)
    if loaded.volume is None:
        return Processed(None, loaded.plan, loaded.problems)
    result = process(loaded.volume, settings, with_profile=with_profile)
    volume, message, profile = loaded.volume, result.message, None
    if result.profile:
        profile = profile_bytes(volume.site, volume.time, result.profile, message.flh_m, message.bbt_m)
    return Processed(replace(result, profile=None), loaded.plan, loaded.problems, profile)


def probe(path: str, config: Config) -> None:
    """Process each share of a file on its own, to find out whether this is the file that broke a volume."""
    for ref in survey(path).shares:
        settings = config.for_radar(ref.info.site.id)
        with contextlib.suppress(InputError):  # a share may well be too little to work on
            process_group(Group(volume_key(ref.info, settings.volume), (ref,)), settings, with_profile=False)
