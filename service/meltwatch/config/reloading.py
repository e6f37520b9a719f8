"""What a running daemon can take from a configuration that was read again."""

from collections.abc import Iterator
from typing import NamedTuple

from pydantic import BaseModel

from meltwatch.config.root import WITH_FOLDER, Config

_NEED_RESTART = (*((name, "directory") for name in WITH_FOLDER), ("http", "host"), ("http", "port"))


class Reloaded(NamedTuple):
    config: Config  # the new one, with the old values of the keys that need a restart
    changed: tuple[str, ...]
    need_restart: tuple[str, ...]


def reloaded(running: Config, read: Config) -> Reloaded:
    config = read
    for section, key in _NEED_RESTART:
        kept = getattr(config, section).model_copy(update={key: getattr(getattr(running, section), key)})
        config = config.model_copy(update={section: kept})
    return Reloaded(config, tuple(_differences(running, config)), tuple(_differences(config, read)))


def _differences(old: object, new: object, key: str = "") -> Iterator[str]:
    if isinstance(old, BaseModel | dict) and isinstance(new, BaseModel | dict):
        before, after = dict(old), dict(new)
        for name in before | after:
            yield from _differences(before.get(name), after.get(name), f"{key}.{name}" if key else name)
    elif old != new:
        yield key
