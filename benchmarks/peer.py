"""meltwatch beside `melting_layer_mf` of pyart-mch, on the real volumes that hold a layer."""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

from benchmarks.real_cases import RealCase, read_cases
from benchmarks.report import Row
from meltwatch.radar import Quantity, Sweep
from meltwatch.readers.radar import read_file
from meltwatch.volumes.grouping import merge

PEER_PYTHON = Path(__file__).resolve().parents[1] / ".venv-peer" / "bin" / "python"

_MOST_TILTS, _THINNED_TILTS = 10, 6  # the peer takes several seconds a tilt
_FIELDS: dict[Quantity, str] = {
    "DBZH": "reflectivity",
    "RHOHV": "cross_correlation_ratio",
    "ZDR": "differential_reflectivity",
    "PHIDP": "differential_phase",
    "SNRH": "signal_to_noise_ratio",
}


def measure() -> list[Row]:
    rows, ratios = [], []
    for case in (case for case in read_cases() if case.expect == "layer"):
        with tempfile.TemporaryDirectory() as folder:
            stored = Path(folder) / "volume.npz"
            tilts = _store(case, stored)
            # Ours runs on both sides of the peer, so that a drift in the machine's speed cancels.
            ours, peer, again = (_contend(who, stored) for who in ("meltwatch", "peer", "meltwatch"))
        name = f"{case.folder.name}, {tilts} tilt{'s' * (tilts > 1)}"
        if errors := [outcome["error"] for outcome in (ours, peer, again) if "error" in outcome]:
            rows.append(Row(name, f"could not run: {errors[0]}", "", None))
            continue
        warm_s, cold_s = ((ours[key] + again[key]) / 2 for key in ("warm_s", "cold_s"))
        warm, cold = peer["cpu_s"] / warm_s, peer["cpu_s"] / cold_s
        ratios.append(warm)
        times = f"{peer['cpu_s']:.1f} s / {1000 * warm_s:.0f} ms"
        fitted = f"{peer['tilts']} of {tilts} fitted" if peer["tilts"] else "from its prior: no tilt fitted"
        answers = f"{case.flh_m:.0f}; {ours['flh_m'] or 'declined'}; {peer['flh_m']} ({fitted})"
        rows += [
            Row(f"{name}: peer's CPU over ours", f"{warm:.0f} warm ({times}), {cold:.0f} cold"),
            Row("  top in m: label; ours; peer's", answers, "", None),
        ]
    if ratios:
        rows.append(Row.at_least(f"Geometric mean of the {len(ratios)}, warm", geometric_mean(ratios), 500))
    return rows


def _store(case: RealCase, path: Path) -> int:
    """The same arrays for both, with the labelled top as the peer's prior. Returns the number of tilts."""
    volume = merge(share for file in sorted(case.folder.iterdir()) for share in read_file(file))
    sweeps = _on_one_range_axis(volume.sweeps)
    if len(sweeps) > _MOST_TILTS:
        sweeps = sweeps[1 :: len(sweeps) // _THINNED_TILTS][:_THINNED_TILTS]
    range_m = max((sweep.range_m for sweep in sweeps), key=len)
    arrays: dict[str, Any] = {
        name: [
            np.pad(s.values(q), ((0, 0), (0, range_m.size - s.range_m.size)), constant_values=np.nan) for s in sweeps
        ]
        for q, name in _FIELDS.items()
        if all(q in sweep.moments for sweep in sweeps)
    }
    np.savez(
        path,
        range_m=range_m,
        azimuth_deg=[sweep.azimuth_deg for sweep in sweeps],
        elevation_deg=[sweep.elevation_deg for sweep in sweeps],
        altitude_m=[volume.site.altitude_m],
        beamwidth_deg=[sweeps[0].beamwidth_deg or 1.0],
        prior_m=case.flh_m,
        **arrays,
    )
    return len(sweeps)


def _on_one_range_axis(sweeps: Sequence[Sweep]) -> list[Sweep]:
    """A `Radar` has one gate length: the largest such set of sweeps, or else the steepest."""
    alike = defaultdict(list)
    for sweep in sorted(sweeps, key=lambda sweep: sweep.elevation_deg):
        alike[sweep.azimuth_deg.size, *np.round(sweep.range_m[:2])].append(sweep)
    return max(alike.values(), key=lambda group: (len(group), group[-1].elevation_deg))


def _contend(who: str, stored: Path) -> dict[str, Any]:
    python = str(PEER_PYTHON) if who == "peer" else sys.executable
    command = [python, "-P", str(Path(__file__).with_name("contender.py")), who, str(stored)]
    done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"})
    if done.returncode:
        return {"error": f"{who}: {done.stderr.strip().splitlines()[-1]}"}
    outcome: dict[str, Any] = json.loads(done.stdout.splitlines()[-1])
    return outcome
