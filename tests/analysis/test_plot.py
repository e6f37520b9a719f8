from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from meltwatch.analysis.climatology.series import stored_profile
from meltwatch.analysis.figures import before_after, captions, choice, profiles, style
from meltwatch.analysis.figures.tilt_comparison import compare
from meltwatch.analysis.inspection import inspect
from meltwatch.config import RadarSettings
from meltwatch.pipeline import process
from meltwatch.science.verdict import Detail, Flag, Reason
from meltwatch.simulation.scene import Scene
from tests.analysis.messages import json_lines, message
from tests.daemon import feed

KINDS = {**choice.OF_ONE_VOLUME, "profiles": lambda seen: profiles.volume_profiles_figure(seen, [2050])}
VOLUMES = {
    "rain": lambda: feed.volume(),
    "dry, RHOHV alone": lambda: feed.only(feed.volume(scene=Scene(coverage=0, clutter=0)), "RHOHV"),
    "out of reach": lambda: feed.volume(gates=2),
}


def seen_in(volume, **settings):
    return inspect(volume, RadarSettings(**settings), None, any_tilt=False)


def drawn(draw, path):
    figures = []
    style.save(lambda: figures.append(draw()) or figures[0], path)
    return figures[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("volume", VOLUMES)
def test_each_kind_of_each_volume_stays_on_its_page(tmp_path, kind, volume):
    figure = drawn(lambda: KINDS[kind](seen_in(VOLUMES[volume]())), tmp_path / "figure.png")
    ink = figure.get_tightbbox()
    assert (ink.min >= 0).all()
    assert (ink.max <= figure.get_size_inches()).all()


def test_the_rings_are_where_the_beam_crosses_the_layer_and_north_is_up():
    volume = feed.volume(scene=Scene(coverage=1))
    rhohv = volume.sweeps[0].moments["RHOHV"]
    east = np.where((np.abs(volume.sweeps[0].azimuth_deg - 90) < 30)[:, None], rhohv.codes, np.nan)
    sweep = replace(volume.sweeps[0], moments={**volume.sweeps[0].moments, "RHOHV": replace(rhohv, codes=east)})
    seen = seen_in(replace(volume, sweeps=(sweep, *volume.sweeps[1:])))
    axes = KINDS["ppi-raw"](seen).axes[3]

    rises_km = (seen.message.flh_m - 194 - np.array([0, seen.message.bbt_m])) / 1000
    radii_km = [np.hypot(*line.get_data()).mean() for line in axes.lines]
    np.testing.assert_allclose(radii_km, rises_km / np.tan(np.radians(9)), rtol=0.01)
    mesh = axes.collections[0]
    east_km, north_km = mesh.get_coordinates()[:-1, :-1][~mesh.get_array().mask].T
    assert (east_km >= np.abs(north_km)).all()


def test_a_refusal_is_explained_and_text_stays_text(tmp_path):
    seen = seen_in(feed.volume(scene=Scene(flh_m=-500, coverage=1), radar=r"$\frac$"))
    drawn(lambda: KINDS["page"](seen), tmp_path / "page.svg")
    text = (tmp_path / "page.svg").read_text()
    assert r"$\frac$, 2024-12-17 07:00 UTC: no melting layer" in text
    assert captions.REASONS["no_dip"] in text
    assert "Top (FLH)" not in text


def test_every_reason_and_flag_has_its_sentence():
    assert (set(captions.REASONS), set(captions.FLAGS)) == (set(get_args(Reason)), set(get_args(Flag)))
    assert set(captions.DETAILS) == set(get_args(Detail))


def test_no_options_give_the_page_of_the_newest_volume(two_spells, tmp_path, monkeypatch, meltwatch):
    monkeypatch.chdir(tmp_path)
    status, out, _ = meltwatch("plot", two_spells)
    assert status == 0
    assert "the newest of 6 volumes" in out
    assert Path("frtra_20241217T072500Z_page.png").read_bytes().startswith(b"\x89PNG")


def test_time_tilt_and_method_can_be_chosen(two_spells, tmp_path, meltwatch):
    options = ["--time", "2024-12-17T07:06", "--elevation-deg", 4, "--method", "paper"]
    assert meltwatch("plot", two_spells, tmp_path / "absent", *options, "-o", tmp_path / "page.svg")[0] == 1
    text = (tmp_path / "page.svg").read_text()
    assert [part for part in ("07:05 UTC: FLH", "ZH at 4.5°", "Correlation") if part not in text] == []


def test_archived_profiles_give_sections_and_episodes(tmp_path, meltwatch):
    volumes = [feed.volume(0), feed.volume(1), feed.volume(40), feed.volume(0, radar="other")]
    feed.deliver(
        tmp_path / "in", ((f"{n}.json", stored_profile(v, RadarSettings(), None)) for n, v in enumerate(volumes))
    )
    (tmp_path / "zero.csv").write_text("time,height\n2024-12-17T07:03,2050\n")

    def text(*words):
        assert meltwatch("plot", tmp_path / "in", "-o", tmp_path / "figure.svg", *words)[0] == 0
        return (tmp_path / "figure.svg").read_text()

    assert "frtra: azimuth means at 9.0°" in text("--radar", "frtra")
    longest = text("--radar", "frtra", "--kind", "profiles", "--reference", tmp_path / "zero.csv")
    assert "07:00 to 07:05 UTC: an episode of 2 volumes" in longest
    assert "Reference 0 °C" in longest
    assert "10:20 to 10:20" in text("--radar", "frtra", "--kind", "profiles", "--time", "2024-12-17T12:00")
    assert "other, 2024-12-17 07:00 UTC at 9.0°" in text("--radar", "other", "--kind", "profiles")
    for words, status, cause in (
        ((), 2, "choose among frtra, other with --radar"),
        (("--radar", "third"), 2, "only frtra, other"),
        (("--kind", "ppi"), 1, "needs radar files"),
    ):
        result = meltwatch("plot", tmp_path / "in", "-o", tmp_path / "none.png", *words)
        assert result[0] == status
        assert cause in result[2]
    assert not (tmp_path / "none.png").exists()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("heights_m", [[None], [2000], [2000, None] * 300], ids=["refusal", "one", "many"])
def test_messages_give_the_series(tmp_path, meltwatch, heights_m):
    lines = json_lines(tmp_path / "messages.jsonl", [message(*each) for each in enumerate(heights_m)])
    assert meltwatch("plot", lines, "-o", tmp_path / "series.pdf")[0] == 0
    assert (tmp_path / "series.pdf").read_bytes().startswith(b"%PDF")


def test_only_the_concept_needs_no_input(tmp_path, meltwatch):
    assert meltwatch("plot", "--kind", "concept", "-o", tmp_path / "concept.svg")[0] == 0
    assert "at example heights" in (tmp_path / "concept.svg").read_text()
    assert meltwatch("plot")[0] == 2
    assert meltwatch("plot", "--kind", "concept", "-o", tmp_path / "concept.svg" / "inside.png")[0] == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("volume", VOLUMES)
def test_the_correction_brings_the_drawn_ratios_together(tmp_path, volume):
    scanned, settings = VOLUMES[volume](), RadarSettings()
    seen = compare(scanned, settings, process(scanned, settings).message, None)
    figure = drawn(lambda: before_after.before_after_figure(seen), tmp_path / "figure.png")
    assert (figure.get_tightbbox().max <= figure.get_size_inches()).all()
    if volume == "rain":
        assert [axes.get_title() for axes in figure.axes[3:5]] == ["Ratio to 2.5°, measured", "2.5°, corrected"]
        before, after = (np.concatenate([line.get_xdata() for line in figure.axes[i].lines]) for i in (3, 7))
        assert np.abs(after).mean() < np.abs(before).mean() / 3
