"""The real volumes, with the default configuration. Their expected heights are model-labelled."""

import json
import subprocess

import pytest

import meltwatch
from benchmarks.real_cases import faults, read_cases, retrieve_case
from tests.conftest import SHARED
from tests.daemon.harness import MELTWATCH

CASES = read_cases(SHARED / "radar") if (SHARED / "radar").is_dir() else [None]
HEIGHTS = {"status", "reason", "flh_m", "bbt_m", "flh_sigma_m", "bbt_sigma_m", "sectors"}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case and case.folder.name)
def test_case_meets_its_expectation(radar_dir, case):
    messages = retrieve_case(case)
    assert messages
    assert faults(case, messages) == []


def test_a_wrong_answer_would_be_noticed(radar_dir):
    by_name = {case.folder.name: case for case in CASES}
    layer, none = by_name["uk-dudwick-20201003"], by_name["ch-albis-20231127"]
    found = meltwatch.retrieve(layer.folder)
    assert faults(layer, [found.model_copy(update={"flh_m": found.flh_m + 400})])
    assert faults(layer, [meltwatch.retrieve(none.folder)])
    assert faults(none, [found])


def test_snow_is_told_from_too_little_data(radar_dir):
    assert meltwatch.retrieve(radar_dir / "ch-albis-20231127").status == "no_melting_layer"
    assert meltwatch.retrieve(radar_dir / "de-protzel-20130328").status == "insufficient_data"


def test_function_and_command_give_the_same_message(radar_dir):
    folder = radar_dir / "uk-chenies-20201003"
    printed = subprocess.run([MELTWATCH, "retrieve", "--json", folder], capture_output=True, check=True).stdout
    assert json.loads(meltwatch.retrieve(folder).model_dump_json()) == json.loads(printed)


def test_pyart_radar_gives_the_answer_of_its_file(radar_dir):
    import pyart

    path = sorted((radar_dir / "ch-albis-20210713").iterdir())[11]
    from_file, from_radar = meltwatch.retrieve(path), meltwatch.retrieve(pyart.io.read(str(path)))
    assert from_radar.status == "detected"
    assert from_radar.model_dump(exclude={"inputs"}) == from_file.model_dump(exclude={"inputs"})


def test_iris_radar_differs_only_by_the_tower_that_pyart_drops(radar_dir):
    import pyart

    (path,) = (radar_dir / "co-corozal-20131125").iterdir()
    from_file, radar = meltwatch.retrieve(path), pyart.io.read(str(path))
    assert abs(meltwatch.retrieve(radar).flh_m - from_file.flh_m) < 30
    radar.altitude["data"][:] = from_file.radar.altitude_m
    assert meltwatch.retrieve(radar).model_dump(include=HEIGHTS) == from_file.model_dump(include=HEIGHTS)


def test_datatree_gives_the_answer_of_its_file(radar_dir):
    import xradar

    (path,) = (radar_dir / "uk-jersey-20201003").iterdir()
    with xradar.io.open_odim_datatree(path) as tree:
        from_tree = meltwatch.retrieve(tree)
    assert from_tree.status == "detected"
    assert from_tree.model_dump(include=HEIGHTS) == meltwatch.retrieve(path).model_dump(include=HEIGHTS)
