import itertools
from dataclasses import replace

import numpy as np
import pytest

from meltwatch.config import Config
from meltwatch.config.sections import VolumeSettings
from meltwatch.errors import InputError
from meltwatch.folders import Stamp
from meltwatch.volumes.batch import find_files, group_shares
from meltwatch.volumes.grouping import Plan, describe, merge, volume_key
from meltwatch.volumes.loading import Group, ShareRef, load, survey
from tests.daemon import feed
from tests.volumes.shares import START_S, share


def _groups(shares, config=None, **keywords):
    refs = [ShareRef(f"file{number}", Stamp(1, 1, 1), 0, info) for number, info in enumerate(shares)]
    problems = []
    return group_shares(refs, config or Config(), problems.append, **keywords), problems


@pytest.mark.parametrize(
    ("timing", "after_s", "settings", "nominal_s"),
    [
        ("volume", 17, {}, 17),
        ("sweep_start", 0, {}, 0),
        ("sweep_start", 299, {}, 0),
        ("sweep_start", 300, {}, 300),
        ("sweep_start", 300, {"cycle_s": 600}, 0),
        ("sweep_start", 290, {"cycle_offset_s": -20}, 280),
        ("sweep_end", 0, {}, 0),
        ("sweep_end", 1, {}, 300),
    ],
)
def test_nominal_time(timing, after_s, settings, nominal_s):
    key = volume_key(share([1.0], START_S + after_s, timing=timing), VolumeSettings(**settings))
    assert key.time_s - START_S == nominal_s


def test_volumes_come_in_time_order_with_each_radar_on_its_own_cycle():
    shares = [share([1.0], START_S + after_s, radar=radar) for after_s in (310, 10) for radar in ("slow", "fast")]

    groups, _ = _groups(shares, Config(radars={"slow": {"volume": {"cycle_s": 600}}}))

    found = [(group.key.radar, group.key.time_s - START_S, len(group.shares)) for group in groups]
    assert found == [("fast", 0, 1), ("slow", 0, 2), ("fast", 300, 1)]


def test_one_volume_joins_cycles_but_not_radars():
    shares = [share([1.0], START_S + 310), share([2.0], START_S + 10), share([1.0], START_S + 610, radar="other")]

    groups, _ = _groups(shares, one_volume=True)

    assert [(*group.key, len(group.shares)) for group in groups] == [(START_S, "frtra", 2), (START_S + 600, "other", 1)]


def test_a_volume_shorter_than_its_neighbours_or_its_stated_count_is_incomplete():
    shares = [share([tilt], START_S + 300 * cycle) for cycle, count in enumerate((3, 2, 3)) for tilt in range(count)]

    assert [group.complete for group in _groups(shares)[0]] == [True, False, True]
    assert [group.complete for group in _groups(shares, Config(volume={"sweeps": 2}))[0]] == [True] * 3
    assert [group.complete for group in _groups(shares, Config(volume={"sweeps": 4}))[0]] == [False] * 3


def test_a_file_without_rhohv_is_a_problem_only_when_its_volume_has_none():
    shares = [
        share([1.0], START_S, moments=["RHOHV"]),
        *(share([1.0], START_S + s, moments=["DBZH"]) for s in (0, 300)),
    ]

    groups, problems = _groups(shares)

    assert [len(group.shares) for group in groups] == [2]
    assert [(problem.source, "no RHOHV" in problem.cause) for problem in problems] == [("file2", True)]


@pytest.mark.parametrize(
    ("tilt_deg", "after_s", "grid", "lends"),
    [
        (1.05, 20, (360, 120, 240), True),
        (1.5, 0, (360, 120, 240), False),
        (1.0, 120, (360, 120, 240), False),
        (1.0, 0, (720, 120, 240), False),
    ],
)
def test_moments_join_only_the_same_sweep(tilt_deg, after_s, grid, lends):
    donor = share([tilt_deg], START_S + after_s, moments=["DBZH"], grid=grid)
    assert Plan([share([1.0], START_S, moments=["RHOHV"]), donor]).used == ([0, 1] if lends else [0])


def test_the_later_copy_wins_unless_it_is_the_uncorrected_one():
    first = share([1.0], START_S)
    resent, raw = share([1.0], START_S, checksum=2), share([1.0], START_S, checksum=2, rhohv_is_raw=True)

    assert (Plan([first, resent]).used, Plan([first, raw]).used) == ([1], [0])
    assert Plan([first, first]).fingerprint == Plan([first]).fingerprint != Plan([first, resent]).fingerprint


def test_a_tilt_scanned_twice_in_a_cycle_is_two_sweeps():
    assert len(Plan([share([0.5], START_S), share([0.5], START_S + 150)]).sweeps) == 2


def test_shares_by_sweep_and_moment_merge_alike_in_any_order():
    whole = feed.only(feed.volume(0, (4.5, 9.0)), "RHOHV", "DBZH")
    shares = [feed.only(replace(whole, sweeps=(sweep,)), name) for sweep in whole.sweeps for name in sweep.moments]

    assert {describe(merge(order)).sweeps == describe(whole).sweeps for order in itertools.permutations(shares)} == {
        True
    }
    with pytest.raises(InputError, match="no RHOHV"):
        merge(shares[1::2])


def test_a_moment_that_starts_at_another_azimuth_is_turned_to_match():
    whole = feed.volume(0, (9.0,))
    (sweep,) = whole.sweeps
    rolled = replace(sweep.moments["DBZH"], codes=np.roll(sweep.moments["DBZH"].codes, 7, axis=0))
    turned = replace(sweep, azimuth_deg=np.roll(sweep.azimuth_deg, 7), moments={"DBZH": rolled})

    (joined,) = merge([feed.only(whole, "RHOHV"), replace(whole, sweeps=(turned,))]).sweeps

    np.testing.assert_array_equal(joined.values("DBZH"), sweep.values("DBZH"))


def test_a_surveyed_volume_is_loaded_without_reading_it_again_and_then_let_go(tmp_path):
    paths = feed.deliver(tmp_path, feed.pam(feed.volume()))
    refs = tuple(ref for path in paths for ref in survey(str(path)).shares)
    group = Group(volume_key(refs[0].info, VolumeSettings()), refs)
    paths[0].unlink()

    assert len(load(group).volume.sweeps) == 3
    again = load(group)
    assert (len(again.volume.sweeps), [problem.source for problem in again.problems]) == (2, [str(paths[0])])


def test_a_stored_description_with_other_checksums_holds_until_the_file_changes(tmp_path):
    path = feed.deliver(tmp_path, feed.pam(feed.volume(0, (9.0,))))[0]
    (ref,) = survey(str(path)).shares
    sweeps = tuple(replace(sweep, checksums=dict.fromkeys(sweep.checksums, 0)) for sweep in ref.info.sweeps)
    stored = replace(ref, info=replace(ref.info, sweeps=sweeps))
    group = Group(volume_key(ref.info, VolumeSettings()), (stored,))

    assert (len(load(group).volume.sweeps), load(group).plan.fingerprint) == (1, Plan([stored.info]).fingerprint)
    path.write_bytes(path.read_bytes() + bytes(8))
    assert [problem.cause for problem in load(group).problems] == ["changed after it was first read"]


def test_folders_are_walked_once_less_temporary_names(tmp_path):
    for name in ("a", "sub/b", ".hidden", "c.part"):
        feed.deliver((tmp_path / name).parent, [(name.rpartition("/")[2], b"x")])
    (tmp_path / "empty").mkdir()
    problems = []

    found = find_files([tmp_path, tmp_path / "a", tmp_path / "empty"], Config(), problems.append)

    assert found == [str(tmp_path / "a"), str(tmp_path / "sub/b")]
    assert [str(problem) for problem in problems] == [f"{tmp_path / 'empty'}: the folder holds no files"]
