"""Volumes whose rays are numbered, as NEXRAD's are, and which may arrive in chunks of a few rays each."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from meltwatch.radar import RayRun, Sweep
from meltwatch.volumes.descriptions import Origin, ShareInfo

_SAME_TILT_DEG = 1.0


def has_every_ray(runs: Iterable[RayRun]) -> bool:
    """Whether the rays lead without a gap from the first of the first cut to the one that ends the volume."""
    cut, ray = 1, 1
    for run in sorted(runs):
        if (run.cut, run.first) > (cut, ray):
            return False
        if run.ends == "volume":
            return True
        cut, ray = max((cut, ray), (run.cut + 1, 1) if run.ends == "cut" else (run.cut, run.last + 1))
    return False


def pieces_of_cuts(shares: Sequence[ShareInfo]) -> list[list[Origin]]:
    """For each cut with RHOHV, the chunks' pieces of it, in the order scanned. Of two copies, the later one wins."""
    cuts: dict[int, dict[int, Origin]] = defaultdict(dict)
    for i, share in enumerate(shares):
        for j, (run, sweep) in enumerate(zip(share.ray_runs, share.sweeps, strict=True)):
            if "RHOHV" in sweep.checksums:
                cuts[run.cut][run.first] = Origin(i, j)
    return [[pieces[first] for first in sorted(pieces)] for _, pieces in sorted(cuts.items())]


def join_pieces(pieces: Sequence[Sweep], planned_deg: Sequence[float]) -> Sweep:
    """One cut. `planned_deg` holds its elevation in the scan plan, if the volume's first chunk came."""
    first = pieces[0]
    gates = min(piece.range_m.size for piece in pieces)
    moments = {
        quantity: replace(moment, codes=np.concatenate([piece.moments[quantity].codes[:, :gates] for piece in pieces]))
        for quantity, moment in first.moments.items()
        if all(quantity in piece.moments for piece in pieces)
    }
    scanned_deg = float(np.median([piece.elevation_deg for piece in pieces]))
    return replace(
        first,
        elevation_deg=next((deg for deg in planned_deg if abs(deg - scanned_deg) <= _SAME_TILT_DEG), scanned_deg),
        azimuth_deg=np.concatenate([piece.azimuth_deg for piece in pieces]),
        range_m=first.range_m[:gates],
        moments=moments,
    )
