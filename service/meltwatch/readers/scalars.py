"""Single values, however a file or a library wraps them: bytes, text, arrays of one item, masked."""

import math
from typing import Any

import numpy as np


def text(value: Any) -> str:
    """Empty if there is no value."""
    if isinstance(value, np.ndarray):
        items = np.ma.compressed(value).tolist()
        return "".join(map(text, items)) if value.dtype == "S1" else text(items[0] if items else None)
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("latin-1")
    return "" if value is None else str(value).partition("\0")[0].strip()


def number(value: Any) -> float:
    """The first value, or NaN if there is none."""
    if isinstance(value, np.ndarray):
        value = next(iter(np.ma.compressed(value)), None)
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
