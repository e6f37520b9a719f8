"""Real volumes with model-labelled heights: a folder of cases beside the project, described by `cases.json`."""

import json
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from meltwatch import Message

RADAR_DIR = Path(__file__).resolve().parents[2] / "shared" / "radar"


@dataclass(frozen=True)
class RealCase:
    folder: Path
    expect: Literal["layer", "optional", "none", "readable"]
    series: bool
    flh_m: float
    bottom_m: float
    tolerance_m: float


def read_cases(radar_dir: Path = RADAR_DIR) -> list[RealCase]:
    return [
        RealCase(
            radar_dir / entry["case"],
            entry["expect"],
            entry.get("series", False),
            *(entry.get(name, float("nan")) for name in ("flh_m", "bottom_m", "tolerance_m")),
        )
        for entry in json.loads((radar_dir / "cases.json").read_text())
    ]


def retrieve_case(case: RealCase, method: str = "robust") -> list[Message]:
    """Through the command, as a user would."""
    command = [sys.executable, "-m", "meltwatch", "retrieve", str(case.folder), "--json", "--method", method]
    printed = subprocess.run(command + ["--one-volume"] * (not case.series), stdout=subprocess.PIPE, check=True).stdout
    return [Message.model_validate_json(line) for line in printed.splitlines()]


def faults(case: RealCase, messages: Sequence[Message]) -> list[str]:
    """How these messages miss the case's expectation. An "optional" layer may be declined, but not misplaced."""
    found = []
    for message in messages if case.expect != "readable" else ():
        if message.flh_m is None:
            found += [f"missed ({message.reason})"] * (case.expect == "layer")
        elif case.expect == "none":
            found.append(f"false alarm at {message.flh_m} m")
        elif abs(message.flh_m - case.flh_m) > case.tolerance_m:
            found.append(f"top at {message.flh_m} m")
        elif message.bbt_m and abs(message.flh_m - message.bbt_m - case.bottom_m) > 2 * case.tolerance_m:
            found.append(f"bottom at {message.flh_m - message.bbt_m} m")
    return found
