from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

from meltwatch.message import Message, Radar
from meltwatch.science.settings import TrackingSettings
from meltwatch.tracking.estimate import with_best_estimate
from tests.science.volumes import TIME

RADAR = Radar(id="frtra", latitude_deg=48.8, longitude_deg=2.0, altitude_m=194)


def estimates(heights_m, model_m=None):
    """One volume every five minutes; None is a dry one. Each is shown all the detections, later ones too."""
    messages = [
        Message(radar=RADAR, time=TIME + timedelta(minutes=5 * cycle), status="insufficient_data").model_copy(
            update={} if flh_m is None else {"flh_m": round(flh_m), "flh_sigma_m": 40, "bbt_m": 600}
        )
        for cycle, flh_m in enumerate(heights_m)
    ]
    filled = [with_best_estimate(message, messages[::-1], model_m, TrackingSettings()) for message in messages]
    assert [message.flh_m for message in filled] == [message.flh_m for message in messages]
    return [message.best_estimate for message in filled]


def test_scatter_is_reduced():
    heights_m = np.random.default_rng(0).normal(2000, 40, 100)
    assert np.std([best.flh_m for best in estimates(heights_m)]) < 0.8 * heights_m.std()


@pytest.mark.parametrize("wild_m", [600, 1700, 2400, 5000])
def test_one_wild_volume_does_not_move_it(wild_m):
    found = estimates([2000] * 6 + [wild_m] + [2000] * 2)
    assert {best.flh_m for best in found} == {2000}
    assert [best.source for best in found[5:8]] == ["radar", "persistence", "radar"]


def test_two_wild_volumes_that_disagree_do_not_move_it():
    assert {best.flh_m for best in estimates([2000] * 4 + [3500, 900, 2000])} == {2000}


@pytest.mark.parametrize("seed", range(5))
def test_a_kilometre_in_an_hour_is_followed_within_two_volumes(seed):
    true_m = np.interp(range(30), [8, 20], [2500, 1500])
    found = estimates(true_m + np.random.default_rng(seed).normal(0, 30, 30))
    assert np.abs([best.flh_m for best in found] - true_m).max() < 2 * 1000 / 12


def test_a_jump_is_believed_at_the_second_volume():
    assert [best.flh_m for best in estimates([2500, 2500, 1500, 1500])] == [2500, 2500, 2500, 1500]


@pytest.mark.parametrize("model_m", [None, 900])
def test_dry_spell_persists_then_falls_back(model_m):
    first, *persisting, last = estimates([2000] + [None] * 37, model_m)
    assert (first.source, first.age_s) == ("radar", 0)
    assert {(best.source, best.flh_m, best.bbt_m) for best in persisting} == {("persistence", 2000, 600)}
    assert persisting[-1].age_s == 3 * 3600
    assert all(a.flh_sigma_m < b.flh_sigma_m for a, b in pairwise([first, *persisting]))
    assert last is None if model_m is None else (last.source, last.flh_m, last.bbt_m) == ("model", 900, None)


def test_later_volumes_play_no_part():
    assert estimates([None, 2000, 2050, 3000, 3000])[:3] == estimates([None, 2000, 2050])
    assert estimates([None, 2000])[0] is None
