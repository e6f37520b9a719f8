"""Download one radar's packet from Météo-France's open-data service into meltwatch's input folder.

Exit status: 0 delivered or already there; 1 this try failed; 2 bad usage.
"""

import argparse
import gzip
import hashlib
import http.client
import os
import re
import signal
import sys
import tarfile
import tempfile
import time
import urllib.error
import urllib.parse
import urllib.request
import zlib
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

MAX_BYTES = 512 * 2**20  # the daemon reads no more, packed or unpacked
_CHUNK_BYTES = 2**20
_OWN_NAME = re.compile(r"paquet_\d{8}T\d{6}Z_[0-9a-f]{16}\.tar\.gz|\.paquet_\w+\.part")
_CAUSES = {
    400: "the service knows no such id_station",
    401: "the key is wrong or has expired",
    403: "the key has no subscription to the radar packet API",
    404: "the service has no packet now, or the address is wrong",
    429: "the key's quota is used up",
}


class FeedError(Exception):
    """What went wrong, in words that hold nothing that the server sent: it might echo the key."""


def read_key(path: Path) -> str:
    try:
        key = path.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise FeedError(f"{path}: {error.strerror}") from None
    # http.client would refuse anything else, and quote it.
    if not re.fullmatch(r"[!-~]+", key):
        raise FeedError(f"{path}: must hold the key alone, on one line")
    return key


def opener_for(url: str) -> urllib.request.OpenerDirector:
    """It follows no redirect, which would take the key to another host."""
    opener = urllib.request.OpenerDirector()
    try:
        parts = urllib.parse.urlsplit(url)
        sound = parts.hostname and parts.port != 0 and re.fullmatch(r"[!-~]+", url)
    except ValueError:
        sound = False
    if sound and parts.scheme == "https":
        opener.add_handler(urllib.request.ProxyHandler())
        opener.add_handler(urllib.request.HTTPSHandler())
    elif sound and parts.scheme == "http" and parts.hostname in ("127.0.0.1", "::1", "localhost"):
        opener.add_handler(urllib.request.HTTPHandler())
    else:
        raise FeedError("--url must be an https address, or an http one on loopback")
    return opener


def download(
    opener: urllib.request.OpenerDirector, request: urllib.request.Request, file: IO[bytes], timeout_s: float
) -> None:
    try:
        with opener.open(request, timeout=timeout_s) as response:
            if response.status != 200:
                other = "a redirect, which is not followed" if response.status // 100 == 3 else "the service failed"
                raise FeedError(f"HTTP {response.status}: {_CAUSES.get(response.status, other)}")
            while chunk := response.read(_CHUNK_BYTES):
                file.write(chunk)
                _check_size(file.tell())
            if response.length:
                raise FeedError(f"the download was cut after {file.tell()} bytes")
    except urllib.error.URLError as error:
        raise FeedError(f"cannot reach {request.host}: {error.reason}") from None
    except TimeoutError:
        raise FeedError(f"the service was silent for {timeout_s:g} s") from None
    except (http.client.HTTPException, ConnectionError):
        raise FeedError(f"the download was cut after {file.tell()} bytes") from None


def fingerprint(file: IO[bytes]) -> str:
    """Of the members alone, which stay the same when the service packs them anew. It proves the packet whole."""
    members = []
    file.seek(0)
    try:
        with gzip.GzipFile(fileobj=file, mode="rb") as unpacked, tarfile.open(fileobj=unpacked, mode="r|") as packet:
            for member in packet:
                _check_size(member.offset_data + member.size)
                if member.isfile() and (content := packet.extractfile(member)):
                    members.append(hashlib.sha256(content.read()).digest())
            while unpacked.read(_CHUNK_BYTES):  # gzip's checksum comes last
                _check_size(unpacked.tell())
    except (gzip.BadGzipFile, tarfile.TarError, zlib.error, EOFError):
        raise FeedError("the answer is not a whole tar.gz: an error page, or a damaged download") from None
    if not members:
        raise FeedError("the packet is empty: the radar may be stopped")
    return hashlib.sha256(b"".join(sorted(members))).hexdigest()[:16]


def _check_size(size_bytes: int) -> None:
    if size_bytes > MAX_BYTES:
        raise FeedError(f"the packet is over {MAX_BYTES // 2**20} MiB")


def deliver(file: IO[bytes], folder: Path) -> str:
    ending = f"_{fingerprint(file)}.tar.gz"
    if known := next(folder.glob(f"paquet_*{ending}"), None):
        return f"nothing new since {known.name}"
    umask = os.umask(0)
    os.umask(umask)
    os.fchmod(file.fileno(), 0o666 & ~umask)  # a temporary file is private
    file.flush()
    os.fsync(file.fileno())
    path = Path(file.name).rename(folder / f"paquet_{datetime.now(UTC):%Y%m%dT%H%M%SZ}{ending}")
    return f"delivered {path.name}, {path.stat().st_size} bytes"


def remove_old(folder: Path, keep_hours: float) -> None:
    for path in folder.iterdir():
        if _OWN_NAME.fullmatch(path.name) and time.time() - path.stat().st_mtime > keep_hours * 3600:
            path.unlink(missing_ok=True)


def positive(text: str) -> float:
    if not 0 < float(text) < 1e9:
        raise ValueError(text)
    return float(text)


def main() -> int:
    parser = argparse.ArgumentParser(prog="meltwatch_feed.py", description=__doc__)
    parser.add_argument("folder", type=Path, help="the daemon's input folder")
    parser.add_argument("--url", required=True, help="the packet's address, with its id_station")
    parser.add_argument("--key-file", required=True, type=Path, help="a file that holds the API key")
    parser.add_argument("--keep-hours", type=positive, default=24, help="delete older packets (default: 24)")
    parser.add_argument("--timeout-s", type=positive, default=60, help="give up after this silence (default: 60)")
    options = parser.parse_args()
    try:
        opener = opener_for(options.url)
        request = urllib.request.Request(options.url, headers={"apikey": read_key(options.key_file), "Accept": "*/*"})
    except FeedError as error:
        parser.error(str(error))

    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped before the packet was whole"))
    try:
        remove_old(options.folder, options.keep_hours)  # first, so that a full disk recovers
        # The daemon passes over this name, and sees the packet only once it is renamed.
        with tempfile.NamedTemporaryFile(dir=options.folder, prefix=".paquet_", suffix=".part", delete=False) as file:
            try:
                download(opener, request, file, options.timeout_s)
                print(deliver(file, options.folder))
            finally:
                Path(file.name).unlink(missing_ok=True)
    except (FeedError, OSError) as error:
        print(f"no packet delivered to {options.folder}: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
