import bz2
from dataclasses import replace

import numpy as np
import pytest

from meltwatch.radar import RayRun
from meltwatch.readers.radar import read_file
from meltwatch.volumes.grouping import merge
from tests.readers.radar.writers import nexrad_chunks
from tests.readers.samples import NOON, assert_same_sweeps, cycle, read_one, refusal, saved

VOLUME = cycle((-0.2, 4.5), radar="KTLX")
CHUNKS = nexrad_chunks(VOLUME, rays_a_chunk=24)  # so the third holds the end of one cut and the start of the next


@pytest.mark.parametrize("packed", [True, False])
def test_a_whole_volume(tmp_path, packed):
    first, *others = CHUNKS.values()
    plain = first[:24] + b"".join(bz2.decompress(chunk[4:]) for chunk in (first[24:], *others))
    found = read_one(saved(tmp_path, first + b"".join(others) if packed else plain))
    assert (found.site, found.time, found.timing) == (VOLUME.site, NOON, "volume")
    assert found.ray_runs == (RayRun(1, 1, 36, "cut"), RayRun(2, 1, 36, "volume"))
    assert_same_sweeps(found.sweeps, VOLUME.sweeps, tolerance=0.26)
    np.testing.assert_allclose(found.sweeps[1].values("RHOHV"), VOLUME.sweeps[1].values("RHOHV"), atol=0.002)


def test_chunks_make_the_very_volume_of_their_joined_file(tmp_path):
    whole = read_one(saved(tmp_path, b"".join(CHUNKS.values())))
    joined = merge(read_file(saved(tmp_path, data, name))[0] for name, data in CHUNKS.items())
    assert (joined.site, joined.time, joined.inputs) == (whole.site, NOON, tuple(CHUNKS))
    assert [s.elevation_deg for s in joined.sweeps] == [s.elevation_deg for s in whole.sweeps]
    assert_same_sweeps(joined.sweeps, whole.sweeps, tolerance=0)


def test_a_name_far_from_the_rays_is_not_believed(tmp_path):
    last = list(CHUNKS.values())[-1]
    assert read_one(saved(tmp_path, last, "20241217-120000-004-E")).time == NOON
    assert read_one(saved(tmp_path, last, "20200101-120000-004-E")).time.second == 21


def test_a_junk_ray_time_gives_way_to_the_header(tmp_path):
    junk = replace(VOLUME, sweeps=[replace(sweep, time=NOON.replace(year=1982)) for sweep in VOLUME.sweeps])
    assert read_one(saved(tmp_path, b"".join(nexrad_chunks(junk).values()))).time == NOON


@pytest.mark.parametrize("number", [0, 1])
def test_a_chunk_that_is_cut_short(tmp_path, number):
    assert "truncated" in refusal(saved(tmp_path, list(CHUNKS.values())[number][:-20]))
