"""Freezing-level height and bright-band thickness from dual-polarisation weather radar.

The names in `__all__` are the Python interface. The modules behind them may change in any release.
"""

import importlib
from typing import TYPE_CHECKING

from meltwatch.errors import InputError, UsageError

if TYPE_CHECKING:
    from meltwatch.api import correct, retrieve
    from meltwatch.lookups.client import lookup
    from meltwatch.message import Message

__all__ = ["InputError", "Message", "UsageError", "correct", "lookup", "retrieve"]

# So that the command line starts without numpy.
_LAZY = {"correct": "api", "retrieve": "api", "lookup": "lookups.client", "Message": "message"}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'meltwatch' has no attribute {name!r}")
    return getattr(importlib.import_module(f"meltwatch.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
