"""A small archive with all that makes one volume's row depend on the others."""

import csv

from meltwatch.simulation.scene import Scene
from tests.daemon import feed

VOLUMES = 30


def write_archive(folder):
    """A falling layer, dry cycles, missing sweeps, a second radar, and one damaged file."""
    for cycle in range(VOLUMES - 2):
        scene = Scene(flh_m=2300 - 100 * (cycle // 10), coverage=0 if cycle % 7 == 5 else 0.8)
        files = feed.pam(feed.volume(cycle, scene=scene))
        feed.deliver(folder / f"day{cycle % 2}", files[: 2 if cycle % 9 == 4 else 3])
    feed.deliver(folder, [feed.odim(feed.volume(cycle, radar="other"), "=") for cycle in (3, 4)])
    feed.deliver(folder, [("damaged.bufr.gz", files[0][1][:1000])])
    return folder


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))
