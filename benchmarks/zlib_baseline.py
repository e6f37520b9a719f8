"""The yardstick for PAM speed: what it costs only to inflate the files."""

import zlib
from collections.abc import Iterable
from pathlib import Path


def inflate(files: Iterable[Path]) -> None:
    for file in files:
        data = file.read_bytes()
        while data.startswith(b"\x1f\x8b"):
            member = zlib.decompressobj(wbits=31)
            member.decompress(data)
            data = member.unused_data
