from meltwatch.daemon.intake.read_queue import Entry, ReadQueue
from meltwatch.folders import Stamp


def _queue(names, is_wanted=lambda entry: True):
    queue = ReadQueue(is_wanted)
    for sweep in "AB":
        for radar in ("40", "51"):
            queue.learn(f"T_PAM{sweep}{radar}_20240101000000", radar)
    for name in names:
        queue.push(Entry(name, Stamp(1, 0, 0), 0.0, radar=queue.likely_radar(name)))
    return queue


def test_newest_first_by_the_time_in_the_name():
    names = ["a_20241217T0700.h5", "b_202412170710.h5", "undated", "c_20241217_0705.h5"]
    queue = _queue(names, lambda entry: entry.path != names[3])

    assert [entry.path for entry in iter(queue.take, None)] == [names[1], names[0], names[2]]


def test_each_worker_stays_with_one_volume():
    queue = _queue(f"T_PAM{sweep}{radar}_20241217070000" for sweep in "AB" for radar in ("40", "51"))
    first, second = queue.take(), queue.take()
    queue.answered(second)

    assert [entry.path[6:8] for entry in (first, second, queue.take())] == ["40", "51", "51"]


def test_a_stuck_worker_does_not_keep_the_rest_of_its_volume():
    queue = _queue(f"T_PAM{sweep}40_20241217070000" for sweep in "AB")
    stuck, other = queue.take(), queue.take()
    queue.answered(stuck)

    assert {stuck.path[5], other.path[5]} == {"A", "B"}
    assert queue.take() is None
