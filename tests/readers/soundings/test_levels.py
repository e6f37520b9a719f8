import pytest

from meltwatch.readers.soundings.levels import Level, split_profiles


@pytest.mark.parametrize(
    ("reports", "lengths"),
    [
        ([(0, 100), (0, 3000), (300, 100), (300, 3000)], [2, 2]),
        ([(0, 100), (0, 600), (60, 1100), (60, 1600), (120, 1550), (180, 2500)], [6]),
        ([(0, 100), (60, 1000), (120, 2000), (180, 1200), (240, 300)], [3, 2]),
        ([(0, 100), (60, 1000), (900, 2000)], [2, 1]),
    ],
    ids=["two soundings", "one climb", "up and down", "pause"],
)
def test_reports_are_cut_into_profiles(reports, lengths):
    assert [len(profile) for profile in split_profiles([Level(*report, 0) for report in reports])] == lengths
