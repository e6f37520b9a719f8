"""The messages of a GRIB or BUFR file, through ecCodes (the `grib` extra)."""

import os
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, Literal, TextIO

from meltwatch.readers.limits import RefusedError


def library(kind: Literal["GRIB", "BUFR"]) -> Any:
    try:
        import eccodes
    except (ImportError, RuntimeError):
        raise RefusedError(f"{kind} needs ecCodes: install meltwatch with its extra, meltwatch[grib]") from None
    eccodes.codes_context_set_logging(_nowhere())  # its complaints come back as exceptions too
    return eccodes


def handles(data: bytes, kind: Literal["GRIB", "BUFR"]) -> Iterator[int]:
    """The caller releases each."""
    eccodes = library(kind)
    next_handle = eccodes.codes_grib_new_from_file if kind == "GRIB" else eccodes.codes_bufr_new_from_file
    with tempfile.TemporaryFile() as file:  # ecCodes finds the messages only in a real file
        file.write(data)
        file.seek(0)
        try:
            while (handle := next_handle(file)) is not None:
                yield handle
        except eccodes.PrematureEndOfFileError:
            raise RefusedError(f"truncated: the last {kind} message stops before its end") from None
        except eccodes.CodesInternalError as error:
            raise RefusedError(
                f"damaged or truncated: a {kind} message has a wrong start or length ({error})"
            ) from None


@cache
def _nowhere() -> TextIO:
    """Cached, because ecCodes goes on writing to it for as long as the process lives."""
    return Path(os.devnull).open("w")
