import re

from meltwatch.config import load_config
from tests.config.reference import HEADING, PAGE, tables


def test_the_page_gives_every_key_as_the_models_have_it():
    assert PAGE.read_text().partition(HEADING)[2] == tables(), "run: python -m tests.config.reference"


def test_the_pages_example_does_what_it_says(tmp_path):
    (example,) = re.findall(r"```yaml\n(.*?)```", PAGE.read_text(), re.DOTALL)
    (tmp_path / "config.yaml").write_text(example)

    albis = load_config(tmp_path / "config.yaml").for_radar("Albis")

    assert (albis.volume.cycle_s, albis.volume.timeout_s) == (600, 700)
