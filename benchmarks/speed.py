"""Every speed and memory target, as ratios from one run: `python -m benchmarks.speed`. Use an idle machine."""

import argparse
import os
import platform

from benchmarks import daemon_speed, peer, process_speed
from benchmarks.correction import speed as correction
from benchmarks.real_cases import RADAR_DIR
from benchmarks.report import Row, print_rows


def main() -> None:
    parts = {
        "process": process_speed.measure,
        "daemon": daemon_speed.measure,
        "peer": _peer,
        "correction": correction.measure,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="run one part")
    only = parser.parse_args().only
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}", flush=True)
    print_rows([row for name, measure in parts.items() if only in (None, name) for row in measure()])


def _peer() -> list[Row]:
    if missing := [path for path in (RADAR_DIR, peer.PEER_PYTHON) if not path.exists()]:
        return [Row("Beside pyart-mch", f"skipped: there is no {missing[0]}", "", None)]
    return peer.measure()


if __name__ == "__main__":
    main()
