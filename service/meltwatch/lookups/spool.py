"""Looking a message up in a spool, whose consumers may be deleting files meanwhile."""

import os
import re
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from meltwatch.errors import InputError
from meltwatch.lookups.rule import applicable
from meltwatch.message import Message

_NAME_END = re.compile(r"(\d{8}T\d{6}Z)_r(\d+)\.json")


class _Entry(NamedTuple):
    time_s: float
    revision: int
    content: Message | str  # or the name of a file that is not read yet


def find(spool: Path, radar: str, time: datetime, max_age_s: float, tolerance_s: float) -> Message | None:
    folder = spool / "messages"
    try:
        entries = [*_listed(folder, radar), *_latest(spool / "latest", radar)]
    except (FileNotFoundError, NotADirectoryError):
        cause = "not a spool: it has no folder named messages" if spool.exists() else "no such folder"
        raise InputError(str(spool), cause) from None
    except OSError as error:
        raise InputError(str(folder), f"cannot be read: {error.strerror}") from None
    while entry := applicable(entries, lambda one: one[:2], time.timestamp(), max_age_s, tolerance_s):
        if message := _read(folder / entry.content) if isinstance(entry.content, str) else entry.content:
            return message
        entries.remove(entry)
    return None


def _listed(folder: Path, radar: str) -> Iterator[_Entry]:
    start = f"{radar.lower()}_"
    for name in os.listdir(folder):  # noqa: PTH208 (a week's spool has too many files to make a Path of each)
        if name.lower().startswith(start) and (end := _NAME_END.fullmatch(name, len(start))):
            try:
                yield _Entry(datetime.fromisoformat(end[1]).timestamp(), int(end[2]), name)
            except ValueError:  # no such date, so not a name that the daemon gave
                continue


def _latest(folder: Path, radar: str) -> Iterator[_Entry]:
    for path in folder.glob("*.json"):
        if path.stem.lower() == radar.lower() and (message := _read(path)):
            yield _Entry(message.time.timestamp(), message.revision, message)


def _read(path: Path) -> Message | None:
    try:
        return Message.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(str(path), f"cannot be read: {error.strerror}") from None
    except ValidationError as error:
        raise InputError(str(path), f"not a meltwatch message: {error.errors()[0]['msg']}") from None
