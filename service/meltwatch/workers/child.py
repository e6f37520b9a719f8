"""The worker's side of `pool.Pool`: take a job from the socket, run it, send the reply."""

import contextlib
import ctypes
import gc
import importlib
import os
import pickle
import signal
import socket
import struct
import sys
import traceback
import warnings
from typing import Any, BinaryIO

from meltwatch.errors import InputError

HEADER = struct.Struct("!Q")
_PR_SET_PDEATHSIG = 1


def frame(value: object) -> bytes:
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(data)) + data


def serve(descriptor: str, parent_pid: str) -> None:
    _die_with(int(parent_pid))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # a reload may be sent to the whole service
    warnings.simplefilter("ignore")  # stderr is the parent's log
    with socket.socket(fileno=int(descriptor)) as link, contextlib.suppress(EOFError, ConnectionError):
        jobs = link.makefile("rb")
        for module in pickle.loads(_receive(jobs)):
            importlib.import_module(module)
        gc.freeze()  # a full collection would otherwise walk the libraries, for 40 ms in the middle of a job
        link.sendall(frame(None))
        while True:
            link.sendall(_reply_to(_receive(jobs)))


def _die_with(parent_pid: int) -> None:
    """Have the kernel kill this process with its parent: no thread or handler runs while C code spins."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.getppid() != parent_pid:
        sys.exit(1)


def _receive(jobs: BinaryIO) -> bytes:
    header = jobs.read(HEADER.size)
    if len(header) < HEADER.size:
        raise EOFError
    return jobs.read(HEADER.unpack(header)[0])


def _reply_to(job: bytes) -> bytes:
    reply: tuple[str | None, Any, str]
    try:
        function, arguments = pickle.loads(job)
        return frame((None, function(*arguments), ""))
    except InputError as error:
        reply = ("unreadable", error.cause, "")
    except Exception as error:
        reply = ("error", f"unexpected {type(error).__name__}: {error}", traceback.format_exc())
    return frame(reply)
