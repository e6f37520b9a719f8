"""The message, against its documentation."""

import json
import re
from pathlib import Path
from typing import get_args

import jsonschema
import pytest

from meltwatch import Message
from meltwatch.science.verdict import Detail, Flag, Reason, Status
from meltwatch.simulation.scene import Scene
from tests.science.volumes import answer

DOCS = Path(__file__).resolve().parents[1] / "docs"
SCHEMA = json.loads((DOCS / "message.schema.json").read_text())
PAGE = (DOCS / "message.md").read_text()


def block(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_schema_file_is_that_of_the_model():
    assert Message.model_json_schema(mode="serialization") == SCHEMA, "run `make schema`"


@pytest.mark.parametrize("scene", [Scene(), Scene(flh_m=600), Scene(flh_m=-500), Scene(coverage=0)])
def test_messages_are_strict_json_that_fits_the_schema(scene):
    message = answer(scene)
    jsonschema.validate(json.loads(message.model_dump_json(), parse_constant=pytest.fail), SCHEMA)
    assert Message.model_validate_json(message.model_dump_json()) == message


def test_every_field_and_code_is_documented():
    fields = [name for model in (SCHEMA, *SCHEMA["$defs"].values()) for name in model["properties"]]
    jsonschema.validate(json.loads(block("json")), SCHEMA)
    assert [name for name in fields if f'"{name}"' not in block("json") and f"`{name}`" not in PAGE] == []
    assert [code for kind in (Status, Reason, Flag, Detail) for code in get_args(kind) if f"`{code}`" not in PAGE] == []
