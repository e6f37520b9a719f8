import pytest

from meltwatch.cli import main
from meltwatch.simulation.odim_writer import write_odim
from meltwatch.simulation.scene import Scene
from tests.analysis.archive import write_archive
from tests.daemon import feed


@pytest.fixture
def meltwatch(capsys):
    """Runs the command in this process, and gives its exit status, stdout and stderr."""

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def two_spells(tmp_path_factory):
    """Three volumes with the layer at 2600 m, in ever heavier rain; a dry one; then two at 1900 m."""
    folder = tmp_path_factory.mktemp("two_spells")
    steady = {"coverage": 1, "patchiness_db": 0, "clutter": 0}
    scenes = [
        *(Scene(flh_m=2600, rain_dbz=dbz, seed=dbz, **steady) for dbz in (24, 29, 34)),
        Scene(coverage=0),
        *(Scene(flh_m=1900, seed=seed, **steady) for seed in (1, 2)),
    ]
    for cycle, scene in enumerate(scenes):
        write_odim(feed.volume(cycle, scene=scene, rays=180), folder)
    return folder


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    return write_archive(tmp_path_factory.mktemp("archive"))


@pytest.fixture(scope="session")
def uninterrupted(archive, tmp_path_factory):
    """The archive's table, from a plain local run."""
    table = tmp_path_factory.mktemp("table") / "table.csv"
    assert main(["reprocess", str(archive), "-o", str(table)]) == 1
    return table
