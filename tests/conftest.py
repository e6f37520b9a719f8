import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def radar_dir():
    """Real radar files. They are other people's data, so they live beside the project."""
    if not (SHARED / "radar").is_dir():
        pytest.skip("no real radar files in ../shared/radar")
    return SHARED / "radar"
