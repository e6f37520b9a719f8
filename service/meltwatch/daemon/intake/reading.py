"""A worker's first job on a file: describe it, and copy it."""

import contextlib
import os
import shutil
from pathlib import Path
from typing import BinaryIO, NamedTuple

from meltwatch.folders import Stamp
from meltwatch.volumes.loading import Survey, survey

_SPARE_BYTES = 100_000_000  # the state, and perhaps the spool, are on the same disk


class Read(NamedTuple):
    survey: Survey
    copy_failure: str | None = None


def read_and_copy(path: str, stamp: Stamp, target: str | None) -> Read:
    """Raises InputError. The file is opened first, so that it can still be copied if it is deleted meanwhile."""
    with contextlib.ExitStack() as stack:
        try:
            # Non-blocking, in case a named pipe has taken the name.
            source = target and stack.enter_context(os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb"))
        except OSError:
            source = None  # the survey will say why
        found = survey(path)
        try:
            if source and target and found.shares:
                _copy(source, stamp, Path(target))
        except OSError as error:
            return Read(found, error.strerror or str(error))
        return Read(found)


def _copy(source: BinaryIO, stamp: Stamp, target: Path) -> None:
    """It is not synced: a copy that a power cut has spoilt fails the check against its description."""
    if Stamp.of(os.fstat(source.fileno()))[:2] != stamp[:2]:
        return  # it has changed, and will be read again
    target.parent.mkdir(parents=True, exist_ok=True)
    if shutil.disk_usage(target.parent).free < stamp.size + _SPARE_BYTES:
        raise OSError("the disk is nearly full")
    with target.open("wb") as copy:
        shutil.copyfileobj(source, copy, 1 << 20)
