import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def _shared(name):
    """A folder of real files. They are other people's data, so they live beside the project."""
    if not (SHARED / name).is_dir():
        pytest.skip(f"no real files in ../shared/{name}")
    return SHARED / name


@pytest.fixture(scope="session")
def radar_dir():
    return _shared("radar")


@pytest.fixture(scope="session")
def hard_weather_dir():
    return _shared("hard-weather")


@pytest.fixture(scope="session")
def odd_files_dir():
    return _shared("odd-files")
