import pytest

from tests.daemon.harness import Daemon


@pytest.fixture
def daemon(tmp_path):
    """Not yet started, so that a test can configure it and fill its input first."""
    with Daemon(tmp_path) as made:
        yield made
        if made.log_file.exists():
            print(made.log_file.read_text()[-8000:])  # shown only for a failed test
            assert "Traceback" not in made.log_file.read_text()
