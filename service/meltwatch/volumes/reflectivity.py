"""A volume with all of its reflectivity, which the retrieval leaves out wherever there is no RHOHV."""

from dataclasses import replace

from meltwatch.errors import InputError
from meltwatch.radar import Sweep, Volume
from meltwatch.volumes.descriptions import SweepInfo
from meltwatch.volumes.loading import Group, Loaded, fetch, load

_SAME_SWEEP_S = 30
_SAME_SWEEP_DEG = 0.1


def load_reflectivity(group: Group) -> Loaded:
    """As `loading.load`, with the sweeps that have no RHOHV, and the gates beyond its reach."""
    loaded = load(group)
    if loaded.volume is None or loaded.plan.pieces:
        return loaded
    sweeps, problems = list(loaded.volume.sweeps), list(loaded.problems)
    in_hand: dict[tuple[str, int], Volume] = {}
    for ref in reversed(group.shares):  # of two with the same sweep, the later one wins
        for index, info in enumerate(ref.info.sweeps):
            if "RHOHV" in info.checksums or "DBZH" not in info.checksums or ref.info.timing == "chunk":
                continue
            if any(problem.source == ref.path for problem in problems):
                break
            try:
                _add(sweeps, info, fetch(ref, in_hand).sweeps[index])
            except InputError as error:
                problems.append(error)
    return Loaded(replace(loaded.volume, sweeps=tuple(sweeps)), loaded.plan, tuple(problems))


def _add(sweeps: list[Sweep], info: SweepInfo, new: Sweep) -> None:
    for position, old in enumerate(sweeps):
        same_time = abs(old.time.timestamp() - info.time_s) <= _SAME_SWEEP_S
        if "DBZH" in old.moments and same_time and abs(old.elevation_deg - new.elevation_deg) < _SAME_SWEEP_DEG:
            if _extends(new, old):
                sweeps[position] = new
            return
    sweeps.append(new)


def _extends(new: Sweep, old: Sweep) -> bool:
    """The same reflectivity, on the same gates and more."""
    gates = old.range_m.size
    same_name = new.moments["DBZH"].rank <= old.moments["DBZH"].rank
    return same_name and new.range_m.size > gates and bool(abs(new.range_m[gates - 1] - old.range_m[-1]) < 1)
