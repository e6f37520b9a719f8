import numpy as np
import pytest

from tests.readers.radar.writers import gamic_file
from tests.readers.samples import NOON, TRAPPES, assert_same_sweeps, cycle, read_one, refusal


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.mvol"


@pytest.mark.parametrize("name", ["Zh", "Z", "UZ", "UH", "UZh"])
def test_values_under_each_name_of_reflectivity(path, name):
    gamic_file(path, cycle(), {"DBZH": name, "RHOHV": "RHOHV"}).close()
    found = read_one(path)
    assert (found.site, found.time, set(found.sweeps[0].moments)) == (TRAPPES, NOON, {"DBZH", "RHOHV"})
    assert_same_sweeps(found.sweeps, cycle().sweeps, tolerance=0.002)


def test_corrected_reflectivity_comes_first_and_the_vertical_never(path):
    gamic_file(path, cycle(), {"ZDR": "UZ", "SIGMA": "Zv", "DBZH": "Z"}).close()
    assert_same_sweeps(read_one(path).sweeps, cycle().sweeps, tolerance=0.002)


@pytest.mark.parametrize("microseconds", [0, 389_399_033_000_000, 2**62, -1])
def test_junk_ray_times(path, microseconds):
    with gamic_file(path, cycle()) as file:
        file["scan0/ray_header"]["timestamp"] = microseconds
    assert read_one(path).time == NOON


def test_a_junk_sweep_time_is_outvoted_by_the_rays_and_the_file(path):
    with gamic_file(path, cycle()) as file:
        file["scan0/how"].attrs["timestamp"] = "1982-05-04T22:00:00Z"
    assert read_one(path).time == NOON


def test_attributes_as_arrays_and_no_table_of_rays(path):
    def wrap(_, item):
        for name, value in dict(item.attrs).items():
            item.attrs[name] = np.array([value.encode() if isinstance(value, str) else value])

    with gamic_file(path, cycle()) as file:
        del file["scan1/ray_header"]
        file.visititems(wrap)
    found = read_one(path)
    assert (found.site, [s.time for s in found.sweeps]) == (TRAPPES, [s.time for s in cycle().sweeps])
    assert_same_sweeps(found.sweeps, cycle().sweeps, tolerance=0.002)


def test_range_start_floats_and_a_missing_sweep(path):
    with gamic_file(path, cycle()) as file:
        file["what"].attrs["sets"] = 5
        file["scan0/how"].attrs["range_start"] = 1000.0
        del file["scan0/moment_1"]
        file["scan0/moment_1"] = cycle().sweeps[0].values("RHOHV")
        file["scan0/moment_1"].attrs.update(moment="RHOHV", format="F", dyn_range_min=0, dyn_range_max=1)
    found = read_one(path)
    assert (found.sweeps[0].range_m[0], found.expected_sweeps) == (1120, 5)
    np.testing.assert_equal(found.sweeps[0].values("RHOHV"), cycle().sweeps[0].values("RHOHV"))


def test_rhi(path):
    with gamic_file(path, cycle([1.0])) as file:
        file["scan0/what"].attrs["scan_type"] = "RHI"
    assert "RHI" in refusal(path)
