"""From a file and the environment to a Config, or to an error that names the place, the key and the fix."""

import difflib
import os
import re
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from meltwatch.config.document import Document, Key
from meltwatch.config.root import WITH_FOLDER, Config, Overridable, RadarSettings
from meltwatch.errors import UsageError

_SPOOL_FOLDERS = ("messages", "latest", "tmp", "vpr")


def load_config(path: Path | None = None) -> Config:
    """Read a YAML file, or take the defaults, then apply the environment. Raises UsageError."""
    document = Document(path, os.environ)
    data = _without_empty_sections(document.data, ())
    # The general sections go first, so that a mistake in one is not reported again for every radar.
    _validate({**data, "radars": {}}, document)
    config = _anchor(_validate(_with_inherited_keys(data), document), document)
    _check_folders(config, document)
    return config


def section_at(key: Key) -> BaseModel | None:
    """The defaults of the section at this key; None when the key holds a value or is unknown."""
    section: Any = Config()
    if key[:1] == ("radars",) and len(key) > 1:
        section, key = RadarSettings(), key[2:]
    for name in key:
        section = dict(section).get(name)
        if not isinstance(section, BaseModel):
            return None
    return section  # type: ignore[no-any-return]


def _keys_at(key: Key) -> list[str]:
    return list(dict(section_at(key) or {}))


def _without_empty_sections(value: Any, key: Key) -> Any:
    if value is None and (key == ("radars",) or section_at(key)):
        return {}
    if isinstance(value, dict):
        return {name: _without_empty_sections(item, (*key, name)) for name, item in value.items()}
    return value


def _with_required_keys(value: Any, key: Key) -> Any:
    """A few sections get their defaults from where they are used. Their keys are optional all the same."""
    if not isinstance(value, dict):
        return value
    section = section_at(key)
    fields = type(section).model_fields if section else {}
    required = {name: getattr(section, name) for name, field in fields.items() if field.is_required()}
    return required | {name: _with_required_keys(item, (*key, name)) for name, item in value.items()}


def _with_inherited_keys(data: dict[str, Any]) -> dict[str, Any]:
    """Rules that tie two keys together must hold for what a radar ends up with, not for its own keys alone."""
    radars = data.get("radars")
    if not isinstance(radars, dict):
        return data
    general = {name: data[name] for name in Overridable.model_fields if name in data}
    return data | {"radars": {radar: _laid_over(general, own) for radar, own in radars.items()}}


def _laid_over(general: Any, own: Any) -> Any:
    if not (isinstance(general, dict) and isinstance(own, dict)):
        return own
    return general | {name: _laid_over(general.get(name), item) for name, item in own.items()}


def _validate(data: dict[str, Any], document: Document) -> Config:
    try:
        return Config.model_validate(_with_required_keys(data, ()))
    except ValidationError as error:
        lines = []
        for details in error.errors():
            key = tuple(map(str, details["loc"]))
            lines.append(f"{document.place(key)}: {'.'.join(key)}: {_explain(key, details)}")
        raise UsageError("\n".join(lines)) from None


def _explain(key: Key, details: ErrorDetails) -> str:
    given = details["input"]
    if details["type"] == "extra_forbidden":
        return f"unknown key; {_suggestion(key)}"
    if details["type"] in ("model_type", "dict_type"):
        return "should be a section, with `key: value` lines indented under it"
    if given is None:
        return "needs a value"
    text = "should be a list, such as [a, b]" if details["type"] == "tuple_type" else details["msg"]
    text = text.removeprefix("Value error, ").removeprefix("Input ").partition(", unable to")[0]
    if not isinstance(given, str):
        return text
    hint = " (write decimals with a point)" if re.fullmatch(r"[-+]?\d+,\d+", given) else ""
    return f"{text}, not {given!r}{hint}"


def _suggestion(key: Key) -> str:
    name = key[-1]
    siblings = _keys_at(key[:-1])
    if home := next((section for section in _sections() if name in section[1]), None):
        close = difflib.get_close_matches(name.lower(), siblings, n=1, cutoff=0.8)
        return f"did you mean {close[0]}?" if close else f"it belongs under {home[0]}"
    close = difflib.get_close_matches(name.lower(), siblings, n=1, cutoff=0.5)
    return f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(siblings)}"


def _sections() -> list[tuple[str, set[str]]]:
    keys = [(name,) for name in Config.model_fields] + [("radars", "<id>")]
    found = [(".".join(key), set(_keys_at(key))) for key in keys]
    return [("the top level", set(Config.model_fields)), *found]


def _anchor(config: Config, document: Document) -> Config:
    """Make folders absolute: from the file, or from the working directory for those that a variable gave."""
    update = {}
    for name in WITH_FOLDER:
        section = getattr(config, name)
        if section.directory is not None:
            from_file = document.path and (name, "directory") not in document.from_environment
            base = document.path.parent if document.path and from_file else Path()
            folder = os.path.abspath(base / os.path.expanduser(section.directory))  # noqa: PTH100, PTH111 (keep links)
            update[name] = section.model_copy(update={"directory": Path(folder)})
    return config.model_copy(update=update)


def _check_folders(config: Config, document: Document) -> None:
    """The daemon skips its own folders inside the input. The reverse would let retention delete what is not its own."""
    real = {
        name: Path(os.path.realpath(folder))
        for name in WITH_FOLDER
        if (folder := getattr(config, name).directory) is not None
    }
    cleaned = [("spool", real["spool"] / name) for name in _SPOOL_FOLDERS]
    cleaned += [("spool", real["spool"] / "corrected")] if config.spool.corrected_volumes else []
    cleaned += [("state", real["state"] / "copies")]
    cleaned += [("archive", real["archive"])] if "archive" in real else []
    for name, folder in real.items():
        place = f"{document.place((name, 'directory'))}: {name}.directory"
        if name != "input" and folder == real["input"]:
            raise UsageError(f"{place}: must not be the same folder as input.directory")
        for owner, area in cleaned:
            if owner != name and folder.is_relative_to(area):
                raise UsageError(f"{place}: must not lie in {area}, where old files are deleted")
