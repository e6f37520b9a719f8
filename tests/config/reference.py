"""The tables of docs/configuration.md, from the models. `python -m tests.config.reference` rewrites them."""

import json
from pathlib import Path

from annotated_types import Ge, Gt, Le

from meltwatch.config import Config
from meltwatch.science.settings import Calibration, Section

PAGE = Path(__file__).parents[2] / "docs" / "configuration.md"
HEADING = "\n## Keys\n"


def tables():
    sections = {name: value for name, value in Config() if isinstance(value, Section)} | {"radars.<id>": Calibration()}
    head = "| Key | Default | Range | Meaning |\n|---|---|---|---|\n"
    return "".join(f"\n### `{name}`\n\n{head}{''.join(_rows(section))}" for name, section in sections.items())


def _rows(section, prefix=""):
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if not isinstance(value, Section):
            assert field.description, f"{prefix}{name} has no docstring"
            yield f"| `{prefix}{name}` | {_shown(value)} | {_range(field)} | {' '.join(field.description.split())} |\n"
            continue
        if field.description:
            yield f"| `{prefix}{name}` | | | {field.description} |\n"
        yield from _rows(value, f"{prefix}{name}.")


def _shown(value):
    if value is None:
        return "unset"
    return f"`{value}`" if isinstance(value, str | Path) else f"`{json.dumps(value).removesuffix('.0')}`"


def _range(field):
    forms = {Ge: "{0.ge:g}", Gt: "over {0.gt:g}", Le: "to {0.le:g}"}
    return " ".join(
        form.format(limit) for kind, form in forms.items() for limit in field.metadata if type(limit) is kind
    )


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text().partition(HEADING)[0] + HEADING + tables())
