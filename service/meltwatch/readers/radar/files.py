"""Recognise a file by its content and hand it to the reader of that format."""

import io
import tarfile
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from meltwatch.errors import InputError
from meltwatch.radar import Volume
from meltwatch.readers import limits
from meltwatch.readers.file_bytes import Content, naming, one_line, read_bytes, unpacked
from meltwatch.readers.limits import Budget, RefusedError

_HEAD_BYTES = 512
_HDF5 = b"\x89HDF\r\n\x1a\n"


class Format(NamedTuple):
    """`module` is in `formats`, has `read(content) -> Volume`, and is imported when first needed."""

    name: str
    module: str
    starts_like: Callable[[bytes], bool]
    root_has: tuple[str, ...] = ()  # HDF5 formats start alike, and differ by the members of their root group


def _is_hdf5(head: bytes) -> bool:
    return head.startswith(_HDF5)


# The first match wins.
FORMATS = (
    Format("PAM BUFR", "pam", lambda head: b"BUFR" in head[:64]),
    Format("GAMIC", "gamic", _is_hdf5, ("scan0",)),
    Format("ODIM_H5", "odim", _is_hdf5, ("what",)),
    Format("CfRadial 1", "cfradial1", _is_hdf5, ("sweep_start_ray_index",)),
    Format("CfRadial 1", "cfradial1", lambda head: head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05"))),
    Format("CfRadial 2", "cfradial2", _is_hdf5, ("sweep_group_name",)),
    Format("NEXRAD Level II", "nexrad", lambda head: head.startswith((b"AR2V", b"ARCHIVE2"))),
    Format("IRIS RAW", "iris", lambda head: head.startswith(b"\x1b\x00") and head[12:14] == b"\x1a\x00"),
    Format(
        "Rainbow 5", "rainbow", lambda head: head.lstrip().startswith((b"<volume", b"<?xml")) and b"<volume" in head
    ),
    Format("UF", "uf", lambda head: b"UF" in (head[:2], head[2:4], head[4:6]) and b"\0" in head[:16]),
)


def read_file(path: Path, *, on_error: Callable[[InputError], None] | None = None) -> list[Volume]:
    """The shares of volumes that a file holds: one, or one per member of a tar.

    Raises InputError, and nothing else, if the file cannot be used. The error of a tar member goes to `on_error`
    and the other members are still read; without `on_error` it is raised.
    """
    with naming(str(path)):
        content, head = _open(one_line(path.name), read_bytes(path, limits.MAX_FILE_BYTES), Budget())
        if not _is_tar(head):
            return [_read(content, head)]
    volumes = []
    for outcome in _read_tar(str(path), content):
        if isinstance(outcome, Volume):
            volumes.append(outcome)
        elif on_error is None:
            raise outcome
        else:
            on_error(outcome)
    return volumes


def _open(name: str, data: bytes, budget: Budget) -> tuple[Content, bytes]:
    """Unpack a file, but only once its first bytes show that it is worth it."""
    pieces = unpacked(data, budget)
    parts, head = [], b""
    for piece in pieces:
        parts.append(piece)
        head += piece[:_HEAD_BYTES]
        if len(head) >= _HEAD_BYTES:
            break
    if not head:
        raise RefusedError("the file is empty")
    if not _is_tar(head) and not any(row.starts_like(head) for row in FORMATS):
        raise _unknown("not a radar file")
    return Content(name, [*parts, *pieces], budget), head


def _read(content: Content, head: bytes) -> Volume:
    members: set[str] = set()
    if _is_hdf5(head):
        from meltwatch.readers.radar.common import hdf5

        members = hdf5.root_members(content)
    for row in FORMATS:
        if row.starts_like(head) and members.issuperset(row.root_has):
            volume: Volume = import_module(f"meltwatch.readers.radar.formats.{row.module}").read(content)
            return volume
    raise _unknown("a tar inside a tar" if _is_tar(head) else "HDF5 or NetCDF, but not radar sweeps")


def _unknown(what: str) -> RefusedError:
    return RefusedError(f"{what} (known formats: {', '.join(dict.fromkeys(row.name for row in FORMATS))})")


def _is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar"


def _read_tar(source: str, content: Content) -> Iterator[Volume | InputError]:
    """Members are read in memory: their names are only ever labels."""
    with naming(source):
        members, damage = _list_tar(content.data)
    for member in members:
        name = one_line(PurePosixPath(member.name).name)
        try:
            with naming(f"{source}[{name}]"):
                data = content.data[member.offset_data : member.offset_data + member.size]
                if len(data) < member.size:
                    raise RefusedError("truncated: the tar stops inside this member")
                volume = _read(*_open(name, data, content.budget))
        except InputError as error:
            yield error
        else:
            yield volume
    if damage:
        yield InputError(source, damage)


def _list_tar(data: bytes) -> tuple[list[tarfile.TarInfo], str | None]:
    """The members worth reading, and what is wrong with the tar after them."""
    members, end = [], 0
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tar:
        try:
            for count, member in enumerate(tar, start=1):
                if count > limits.MAX_TAR_MEMBERS:
                    raise RefusedError(f"more tar members than the limit of {limits.MAX_TAR_MEMBERS}")
                end = tar.offset
                # Every Météo-France packet also carries IPSR rainfall images; macOS adds "._" companions.
                if member.isfile() and not PurePosixPath(member.name).name.startswith(("T_IPSR", "._")):
                    members.append(member)
        except tarfile.ReadError:
            pass  # reported below, after the members that came before it
    closed = data[end : end + tarfile.BLOCKSIZE] == bytes(tarfile.BLOCKSIZE)
    if not members:
        raise RefusedError("a tar with no radar file in it" if closed else "the tar is damaged or truncated")
    return members, None if closed else f"the tar is damaged or truncated after {len(members)} files"
