"""Running `contender.py`, for meltwatch or for pyart-mch."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

PEER_PYTHON = Path(__file__).resolve().parents[2] / ".venv-peer" / "bin" / "python"
CONTENDER = Path(__file__).with_name("contender.py")
ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "PYART_QUIET": "1"}
PYART_MCH_ENVIRONMENT = {**ENVIRONMENT, "PYART_CONFIG": str(Path(__file__).with_name("pyart_mch_config.py"))}


def contend(who: str, stored: Path) -> dict[str, Any]:
    """What the contender left. Raises RuntimeError with its last words if it failed."""
    python, variables = (PEER_PYTHON, PYART_MCH_ENVIRONMENT) if who == "peer" else (sys.executable, ENVIRONMENT)
    out = stored.with_name(f"{who}.npz")
    command = [str(python), "-P", str(CONTENDER), who, str(stored), str(out)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    if done.returncode:
        raise RuntimeError(f"{who}: {done.stderr.strip().splitlines()[-1]}")
    return dict(np.load(out))
