"""What the simulator's file writers share."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meltwatch.radar import Floats


def write_whole(path: Path, data: bytes) -> Path:
    """Write under a hidden name and rename, so that a watching daemon never meets half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.with_name(f".{path.name}.part")
    hidden.write_bytes(data)
    return hidden.replace(path)


def quantise(values: Floats, lowest: float, step: float, top_code: int, no_data: int, dtype: str) -> NDArray[Any]:
    """The classes that values fall in, clipped to 0..top_code; `no_data`, which is above them, for NaN."""
    scaled = values - np.float32(lowest)
    scaled *= np.float32(1 / step)
    np.clip(scaled, 0, top_code, out=scaled)
    np.fmin(scaled, np.float32(no_data), out=scaled)
    return scaled.astype(dtype)
