from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import xarray
import yaml

from meltwatch.analysis.climatology.episodes import find_episodes
from meltwatch.analysis.climatology.series import HEIGHT_M, ZH, Column, stored_profile, to_column
from meltwatch.analysis.climatology.shape import fit_shape
from meltwatch.cli import main
from meltwatch.config import RadarSettings, load_config
from meltwatch.products.profile_archive import parse_profile, profile_bytes
from meltwatch.science.profiles import VerticalProfile
from meltwatch.science.settings import Shape
from meltwatch.simulation.scanner import BEAMWIDTH_DEG, TRAPPES
from meltwatch.simulation.scene import Scene
from tests.analysis.archive import read_rows
from tests.daemon import feed
from tests.daemon.harness import Daemon, wait_for


@pytest.fixture(scope="module")
def written(two_spells, tmp_path_factory):
    folder = tmp_path_factory.mktemp("climatology")
    assert main(["climatology", str(two_spells), "-o", str(folder)]) == 0
    return folder


def flat(minutes, flh_m, bbt_m=600, value=20.0):
    time = feed.START + timedelta(minutes=minutes)
    return Column(TRAPPES, time, 9.0, np.full((4, HEIGHT_M.size), value, float), flh_m, bbt_m)


def test_xarray_opens_the_series_and_the_episodes(written):
    with xarray.open_dataset(written / "frtra.nc") as data:
        assert (data.Conventions, data.meltwatch_schema) == ("CF-1.8", "meltwatch.climatology/1")
        assert all("units" in each.attrs | each.encoding for each in data.data_vars.values())
        assert data.time[1] == np.datetime64("2024-12-17T07:05")
        np.testing.assert_allclose(data.DBZH.sel(height=1000), [24, 29, 34, np.nan, 27, 27], atol=0.5)
        assert data.episode_volumes.values.tolist() == [3, 2]
        assert data.episode_end[0] == np.datetime64("2024-12-17T07:10")
        np.testing.assert_allclose(data.episode_flh, [2600, 1900], atol=60)
        # Rain of 24 to 34 dBZ has one profile, once normalised.
        first = data.sel(episode=1)
        assert abs(first.DBZH_mean.sel(height=1200)) < 0.2
        assert abs(first.ZDR_mean.sel(height=1200)) < 0.05
        assert first.DBZH_std.sel(height=slice(800, 3500)).max() < 0.5
        assert first.DBZH_mean.idxmax() == pytest.approx(2350, abs=60)


def test_the_csv_files_agree_with_the_netcdf(written):
    level = next(row for row in read_rows(written / "frtra_profiles.csv") if row["height_m"] == "2300")
    gate = next(row for row in read_rows(written / "frtra_series.csv") if row["height_m"] == "2300")
    with xarray.open_dataset(written / "frtra.nc") as data:
        at = data.sel(height=2300, episode=1).isel(time=0)
        stored = [
            level["mean_rhohv"],
            level["std_zh_db"],
            gate["zdr_db"],
            read_rows(written / "frtra_episodes.csv")[0]["zh_peak_db"],
        ]
        np.testing.assert_allclose(
            np.array(stored, float), [at.RHOHV_mean, at.DBZH_std, at.ZDR, at.zh_peak_db], atol=1e-4
        )


def test_the_summary_is_the_simulated_layer_a_little_smoothed(written):
    medians = {row["measure"]: float(row["median"]) for row in read_rows(written / "frtra_summary.csv")}
    limits = {
        "rhohv_min": (0.93, 0.945),
        "rhohv_below": (0.988, 0.992),
        "rhohv_above": (0.988, 0.992),
        "zh_peak_db": (5, 7),
        "zdr_peak_db": (0.6, 1),
        "phidp_rise_deg": (6, 8.5),
        "zdr_gradient_db_per_km": (0.08, 0.12),
        "dip_position": (0.42, 0.58),
    }
    assert {name: value for name, value in medians.items() if not limits[name][0] <= value <= limits[name][1]} == {}
    assert set(medians) == set(limits)


def test_the_daemons_archive_gives_what_its_files_give(two_spells, written, tmp_path, meltwatch):
    with Daemon(tmp_path, archive={"directory": "profiles"}) as daemon:
        feed.deliver(daemon.input, ((path.name, path.read_bytes()) for path in sorted(two_spells.iterdir())))
        daemon.start()
        wait_for(lambda: len(list(tmp_path.glob("profiles/*/*/*.json"))) == 6, "six profiles")
    status, out, _ = meltwatch("climatology", tmp_path / "profiles", "-o", tmp_path / "out")
    assert status == 0
    for path in [*written.glob("*.csv"), written / "radars.yaml"]:
        assert (tmp_path / "out" / path.name).read_bytes() == path.read_bytes()

    (tmp_path / "pasted.yaml").write_text(out[out.index("radars:") :])
    assert meltwatch("check-config", tmp_path / "pasted.yaml")[0] == 0
    assert load_config(tmp_path / "pasted.yaml").for_radar("frtra").retrieval.shape != Shape()


@pytest.mark.parametrize(("depth", "position"), [(0.12, 0.62), (0.04, 0.4)])
def test_the_shape_is_the_true_one_not_the_smoothed_one(depth, position):
    scene = Scene(flh_m=3500, bbt_m=700, coverage=1, patchiness_db=0, dip_depth=depth, dip_position=position)
    data = stored_profile(feed.volume(tilts_deg=(9.0,), scene=scene, rays=360), RadarSettings(), None)
    column = replace(to_column(parse_profile(data, "")), flh_m=3500, bbt_m=700)
    shape = fit_shape([column], BEAMWIDTH_DEG, TRAPPES.altitude_m)
    # Backscatter phase that varies across the beam deepens a strong dip, and is counted as depth.
    assert shape["rhohv_outside"] - shape["rhohv_min"] == pytest.approx(depth, rel=0.13)
    assert np.nanmin(column.values[3]) - shape["rhohv_min"] > 0.12 * depth
    assert shape["dip_position"] == pytest.approx(position, abs=0.06)
    assert shape["zh_peak_db"] == pytest.approx(scene.bright_band_db, abs=1)


@pytest.mark.parametrize(
    ("columns", "lengths"),
    [
        ([flat(0, 2000), flat(5, None, None), flat(10, 2100, None), flat(60, 2100)], [2]),
        ([flat(0, 2000), flat(65, 2000)], [1, 1]),
        ([flat(5 * step, 2000 + 150 * step) for step in range(5)], [3, 2]),
        ([flat(0, 2000, 400), flat(5, 2000, 900)], [1, 1]),
        ([flat(0, 2000, value=np.nan)], []),
    ],
    ids=["short gap", "long gap", "drift", "thickening", "empty profile"],
)
def test_episodes_end_at_a_gap_or_a_change(columns, lengths):
    assert [len(episode.columns) for episode in find_episodes(columns)] == lengths


def test_mean_and_deviation_ignore_a_recovering_receiver():
    columns = [flat(5 * index, 3000, value=value) for index, value in enumerate((20, 30, 40))]
    for column, peak_db in zip(columns, (4, 6, 8), strict=True):
        column.values[ZH, HEIGHT_M == 2700] += peak_db
        column.values[ZH, HEIGHT_M < 650] -= 15
    (episode,) = find_episodes(columns)
    mean, deviation = episode.mean_and_deviation
    assert (mean[ZH, HEIGHT_M == 2700], deviation[ZH, HEIGHT_M == 2700], mean[ZH, HEIGHT_M == 1000]) == (6, 2, 0)


def test_odd_profiles_give_files_and_a_valid_snippet(tmp_path, meltwatch):
    """A dip deeper than a configuration allows, in RHOHV alone; a radar without a layer; a damaged file."""
    height_m = np.arange(200.0, 5000, 40)
    profile = VerticalProfile(9.0, height_m, {"RHOHV": np.interp(height_m, [1400, 1700, 2000], [1.02, 0.4, 1.02])})
    data = profile_bytes(replace(TRAPPES, id="07180"), feed.START, profile, 2000, 600)
    snow = profile_bytes(replace(TRAPPES, id="a/b"), feed.START, profile)
    feed.deliver(tmp_path / "in", [("deep.json", data), ("snow.json", snow), ("cut.json", data[:500])])
    status, out, err = meltwatch("climatology", tmp_path / "in", "-o", tmp_path / "out")
    assert status == 1
    assert "cut.json: not a readable profile" in err
    assert "No profile passes through a layer" in out
    shape = yaml.safe_load(out[out.index("radars:") :])["radars"]["07180"]["retrieval"]["shape"]
    assert Shape(**shape) == Shape(rhohv_outside=1, rhohv_min=0.7, dip_position=shape["dip_position"])
    assert "zh_peak_db" not in shape
    with xarray.open_dataset(tmp_path / "out" / "a-b.nc") as empty:
        assert (empty.sizes["time"], empty.sizes["episode"]) == (1, 0)


def test_real_tropical_rain(radar_dir, tmp_path, meltwatch):
    assert meltwatch("climatology", radar_dir / "co-corozal-20131125", "-o", tmp_path)[0] == 0
    (episode,) = read_rows(next(tmp_path.glob("*_episodes.csv")))
    assert float(episode["rhohv_min"]) == pytest.approx(0.95, abs=0.01)
    assert min(float(episode["rhohv_below"]), float(episode["rhohv_above"])) > 0.98
    assert meltwatch("check-config", tmp_path / "radars.yaml")[0] == 0
