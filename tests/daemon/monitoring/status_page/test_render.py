import re
from dataclasses import replace

import numpy as np
import pytest

from meltwatch.daemon.monitoring.status_page import render
from meltwatch.daemon.state.records import Problem
from meltwatch.result import TiltCurves
from tests.daemon.monitoring.status_page.snapshots import NOW_S, radar, snapshot


def text_of(page):
    return re.sub(r"<[^>]*>", "", page.partition("<main")[2].partition("</main>")[0])


def shapes(page, css_class):
    """Each stretch of the first such path, as rows of x and y."""
    data = re.search(f'<path class="{css_class}" d="M([^"]*)"', page)[1]
    return [np.array(re.findall(r"(-?\d+),(-?\d+)", part), float) for part in data.split("M")]


@pytest.mark.parametrize(
    ("kind", "state", "verdict"),
    [
        ("radar", "2010 ± 60 mDetected 3 min ago", "All is well"),
        ("persistence", "Carried forward", "All is well"),
        ("model", "From the model", "All is well"),
        ("none", "—No estimate", "All is well"),
        ("stale", "Stale 3 h 00 min ago", "1 of 1 radar without recent data"),
        ("waiting", "No volume yet", "Needs a look"),
    ],
)
def test_each_state_is_named_and_dry_weather_is_no_fault(kind, state, verdict):
    text = text_of(render(snapshot(radar(kind))))

    assert state in text
    assert verdict in text


def test_a_refused_fit_is_not_shown_as_a_layer():
    curves = render(snapshot(radar("none"))).partition('<figure class="curves">')[2]

    assert "best fit, refused" in curves
    assert 'class="band"' not in curves


def test_staleness_follows_the_radars_own_cycle():
    late = radar(age_s=1500)

    assert "Stale" in text_of(render(snapshot(late)))
    assert "Stale" not in text_of(render(snapshot(replace(late, cycle_s=600))))


def test_outside_text_stays_text():
    markup = '"><b id=x>\udcff\n'
    problems = (Problem(NOW_S, markup, markup, markup), Problem(NOW_S, markup, markup))

    page = render(snapshot(*[radar(name=markup)] * 3, not_ready=(markup,), problems=problems))

    assert b"<b id=x>" not in page.encode()
    assert "Not ready" in page
    assert page.count("<code>&quot;&gt;&lt;b id=x&gt;") == 4


def test_heights_are_drawn_where_the_axis_says_and_gaps_stay_open():
    status = radar()
    page = render(snapshot(status))

    ticks = re.findall(r'<i class="y" style="top:([\d.]+)%">(\d+)', page.partition("</figure>")[0])
    places, heights_m = np.array(ticks, float)[::-1].T
    drawn_m = np.interp([dot[0, 1] / 20 for dot in shapes(page, "top")], places, heights_m)
    assert drawn_m == pytest.approx([p.flh_m for p in status.history[1:] if p.flh_m], abs=5)
    assert [len(shapes(page, name)) for name in ("band", "best", "detected", "no_melting_layer")] == [2, 2, 2, 1]


def test_old_history_is_not_called_the_last_day():
    assert "24 hours to 2024-12-14 07:03 UTC" in render(snapshot(radar(age_s=3 * 86400)))


@pytest.mark.parametrize("rhohv", [[], [np.nan] * 3, [0.99], [0.1, np.nan, 1.4], [np.inf, 0.9]])
def test_degenerate_curves_are_drawn_or_left_out(rhohv):
    values, height_m = np.array(rhohv, float), np.full(len(rhohv), 500.0)
    status = replace(radar(), curves=(TiltCurves(0.5, height_m, height_m, values, values),))

    page = render(snapshot(status))

    assert ("No curves in the newest volume" in page) == (not np.isfinite(values).any())
