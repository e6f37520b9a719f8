"""Cycles whose files each have a time of their own: IRIS's tasks, and NEXRAD chunks that have lost their names.

No such file says when its cycle began, so it is placed by the files before it.
"""

from collections import defaultdict
from collections.abc import Sequence

from meltwatch.config.sections import VolumeSettings
from meltwatch.volumes.descriptions import ShareInfo, VolumeKey, cycle_start_s, volume_key

NEARBY_S = 3600  # how far `moves` needs to see on each side

_LONGEST_PAUSE_S = 300  # from the last sweep of one file to the start of the next
_LONGEST_CYCLE_S = 900
_HEADER_LATE_S = 10


def needs_neighbours(share: ShareInfo) -> bool:
    """Whether `volume_key` may be wrong for this share, or become wrong for others now that it is there."""
    if share.timing == "chunk":  # one that knows its volume's time is dated before its own rays
        return all(sweep.time_s == share.time_s for sweep in share.sweeps[:1])
    return share.task is not None


def cycle_keys(shares: Sequence[ShareInfo], settings: VolumeSettings) -> list[VolumeKey]:
    """The volume of each share of one radar, whatever their order. A cycle takes the key of its first file."""
    keys = [volume_key(share, settings) for share in shares]
    dependent = [i for i, share in enumerate(shares) if needs_neighbours(share)]
    cycle: list[int] = []
    for i in sorted(dependent, key=lambda i: _scan_order(shares[i])):
        if not (cycle and _continues([shares[j] for j in cycle], shares[i], settings)):
            cycle = []
        cycle.append(i)
        keys[i] = keys[cycle[0]]
    return keys


def moves(
    around: VolumeKey, filed: Sequence[tuple[VolumeKey, ShareInfo]], settings: VolumeSettings
) -> dict[int, VolumeKey]:
    """For callers that store shares as they come: the positions in `filed` that now belong to another volume.

    `filed` is every share of the radar within NEARBY_S of a new one, itself included, each with its present key.
    """
    keys = cycle_keys([share for _, share in filed], settings)
    # Towards the ends, a cycle may be only partly in sight.
    near = (i for i, key in enumerate(keys) if abs(key.time_s - around.time_s) < NEARBY_S / 2)
    return {i: keys[i] for i in near if keys[i] != filed[i][0]}


def has_every_task(shares: Sequence[ShareInfo]) -> bool | None:
    """Whether each task has all its sweeps, and each hybrid task all its sub-tasks. None if no header counts those."""
    sweeps: dict[tuple[str, int], set[object]] = defaultdict(set)
    positions = defaultdict(set)
    tasks = [(share.task, share) for share in shares if share.task]
    for task, share in tasks:
        sweeps[task.name, task.position].update((s.elevation_deg, s.time_s, s.repeat) for s in share.sweeps)
        positions[task.hybrid].add(task.position)
    if any(len(sweeps[task.name, task.position]) < (share.expected_sweeps or 0) for task, share in tasks):
        return False
    subtasks = [task for task, _ in tasks if task.hybrid]
    if any(len(positions[task.hybrid]) < (task.parts or 0) for task in subtasks):
        return False
    return True if all(task.parts for task in subtasks) else None


def _scan_order(share: ShareInfo) -> tuple[object, ...]:
    # The header in a volume's first chunk may be dated a little after the first ray.
    time_s = share.time_s - (0 if share.sweeps else _HEADER_LATE_S)
    return time_s, share.ray_runs, (share.task.position, share.task.name) if share.task else ()


def _continues(cycle: Sequence[ShareInfo], share: ShareInfo, settings: VolumeSettings) -> bool:
    first, last = cycle[0], cycle[-1]
    if share.time_s == last.time_s:  # a copy, or a task that is written one sweep to a file
        return True
    ended_s = max([last.time_s, *(sweep.time_s for sweep in last.sweeps)])
    soon = share.time_s - ended_s <= _LONGEST_PAUSE_S and share.time_s - first.time_s < _LONGEST_CYCLE_S
    if not (share.task and last.task):
        return soon and share.timing == last.timing and share.ray_runs > last.ray_runs
    if any(_starts_again(earlier, share) for earlier in cycle):
        return False
    if cycle_start_s(share.time_s, settings) == cycle_start_s(first.time_s, settings):
        return True
    # However they lie on the clock, sub-tasks belong together, and so do tasks that go on upwards.
    hybrids = {earlier.task.hybrid for earlier in cycle if earlier.task and earlier.task.hybrid}
    climbs = min(_tilts_deg(share)) > max(_tilts_deg(last))
    return soon and (share.task.hybrid in hybrids or climbs)


def _starts_again(earlier: ShareInfo, share: ShareInfo) -> bool:
    before, task = earlier.task, share.task
    if not (before and task):
        return False
    if task.hybrid and task.hybrid == before.hybrid and task.position != before.position:
        return task.position < before.position
    return task.name == before.name and bool(_tilts_deg(earlier) & _tilts_deg(share))


def _tilts_deg(share: ShareInfo) -> set[float]:
    return {sweep.elevation_deg for sweep in share.sweeps}
