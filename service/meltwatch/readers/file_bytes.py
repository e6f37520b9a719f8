"""From a path to the bytes that a format reader sees, with every failure turned into an InputError."""

import bz2
import os
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from isal import igzip_lib

from meltwatch.errors import InputError
from meltwatch.readers import limits
from meltwatch.readers.limits import MIB, Budget, RefusedError

GZIP, BZIP2, LZW = b"\x1f\x8b", b"BZh", b"\x1f\x9d"
_WINDOW_BYTES = MIB  # of input per call: a decompressor copies whatever follows its stream
_PIECE_BYTES = 4 * MIB  # of output per call: a PAM message comes out whole
_MAX_CAUSE_CHARS = 300


@dataclass
class Content:
    """An unpacked file. `parts` are its gzip members, which PAM reads without joining them."""

    name: str
    parts: list[bytes]
    budget: Budget

    @property
    def data(self) -> bytes:
        if len(self.parts) != 1:
            self.parts = [b"".join(self.parts)]
        return self.parts[0]


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Turn any failure into an InputError: the parsing libraries raise every kind, on sound files too."""
    try:
        yield
    except InputError:
        raise
    except RefusedError as error:
        raise InputError(source, one_line(str(error))) from None
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(source, one_line(f"damaged or truncated ({error})")) from error
    except Exception as error:
        raise InputError(source, one_line(f"cannot be understood ({type(error).__name__}: {error})")) from error


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The content of a regular file that is neither empty nor too large."""
    try:
        # Non-blocking, so that a named pipe is refused rather than waited for.
        with open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as file:
            status = os.fstat(file.fileno())
            if not stat.S_ISREG(status.st_mode):
                raise RefusedError("not a regular file")
            if status.st_size > max_bytes:
                raise RefusedError(f"{status.st_size // MIB} MiB is over the file size limit of {max_bytes // MIB} MiB")
            data = file.read(status.st_size)
    except OSError as error:
        raise RefusedError(f"cannot be read: {error.strerror or error}") from None
    if not data:
        raise RefusedError("the file is empty")
    return data


def read_unpacked(path: Path, max_bytes: int) -> bytes:
    return b"".join(unpacked(read_bytes(path, max_bytes), Budget(max_bytes)))


def unpacked(data: bytes, budget: Budget) -> Iterator[bytes]:
    """The content piece by piece, through any number of gzip or bzip2 streams; plain data passes as it is."""
    if data.startswith(LZW):
        raise RefusedError("packed with Unix compress (.Z): unpack it, or pack it with gzip")
    if not data.startswith((GZIP, BZIP2)):
        yield data
        return
    position = 0
    for _ in range(limits.MAX_COMPRESSED_STREAMS):
        stream = Stream(data, position, budget)
        yield from stream
        position = stream.end
        if not data.startswith((GZIP, BZIP2), position):
            # The LZW stream that ends a PAM file holds only advection. Zeros are tape padding.
            if data.startswith(LZW, position) or data.count(0, position) == len(data) - position:
                return
            raise RefusedError(f"damaged or truncated: stray bytes after the compressed data, at byte {position}")
    raise RefusedError(f"more compressed streams than the limit of {limits.MAX_COMPRESSED_STREAMS}")


class TruncatedError(RefusedError):
    """A compressed stream stops before its end."""


class Stream:
    """One gzip, bzip2 or zlib stream. Iterating gives its content, after which `end` is the offset that follows it."""

    def __init__(self, data: bytes, start: int, budget: Budget) -> None:
        self.end = start
        self._data = memoryview(data)
        self._budget = budget
        flag = igzip_lib.DECOMP_GZIP if data.startswith(GZIP, start) else igzip_lib.DECOMP_ZLIB
        self._engine = bz2.BZ2Decompressor() if data.startswith(BZIP2, start) else igzip_lib.IgzipDecompressor(flag)

    def __iter__(self) -> Iterator[bytes]:
        while not self._engine.eof:
            window = self._data[self.end : self.end + _WINDOW_BYTES * self._engine.needs_input]
            self.end += len(window)
            try:
                piece = self._engine.decompress(window, _PIECE_BYTES)
            except (OSError, igzip_lib.IsalError) as error:  # type: ignore[misc]  # isal's stubs are wrong
                raise RefusedError(f"the compressed data is damaged ({error})") from None
            if piece:
                self._budget.unpack(len(piece))
                yield piece
            elif not window and not self._engine.eof and self.end == len(self._data):
                raise TruncatedError("truncated: the compressed data stops before its end")
        self.end -= len(self._engine.unused_data)


def one_line(text: str) -> str:
    """Text from a file, cut short and without control characters."""
    return "".join(c if c.isprintable() else " " for c in text[:_MAX_CAUSE_CHARS])
