"""YAML and environment variables as one tree of text that remembers where each key was written.

Values stay text until the models convert them, so `07145` is a radar's name and `1e3` a number, whatever YAML 1.1 says.
"""

import codecs
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from meltwatch.errors import UsageError

Key = tuple[str, ...]

PREFIX = "MELTWATCH_"
_MAX_BYTES = 1 << 20
_MAX_DEPTH = 6
_MAX_NODES = 200_000


class Document:
    def __init__(self, path: Path | None, environment: Mapping[str, str]) -> None:
        self.path = path
        self.places: dict[Key, str] = {}
        self.from_environment: set[Key] = set()
        self._nodes = 0
        self.data: dict[str, Any] = self._read(path) if path else {}
        for name, value in sorted(environment.items()):
            # Container platforms set variables such as MELTWATCH_PORT, which are not ours.
            if name.startswith(PREFIX) and "__" in name:
                self._override(name, value)

    def place(self, key: Key) -> str:
        """Where this key, or the nearest section above it, was written."""
        while key and key not in self.places:
            key = key[:-1]
        return self.places.get(key, str(self.path or "configuration"))

    def _read(self, path: Path) -> dict[str, Any]:
        text = _text_of(path)
        try:
            root = yaml.compose(text, yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            raise UsageError(_syntax_error(path, text, error)) from None
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position) + 1
            raise UsageError(f"{path}, line {line}: not YAML: holds a control character") from None
        except RecursionError:
            raise UsageError(f"{path}: nested too deeply") from None
        data = self._plain(root, ()) if root else None
        if not isinstance(data, dict | None):
            raise UsageError(f"{path}, line 1: expected sections such as `input:`, with a space after each colon")
        return data or {}

    def _plain(self, node: yaml.Node, key: Key) -> Any:
        self._nodes += 1
        if len(key) > _MAX_DEPTH or self._nodes > _MAX_NODES:
            raise UsageError(f"{self.place(key)}: {'.'.join(key)}: nested too deeply")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            return [self._plain(item, (*key, str(index))) for index, item in enumerate(node.value)]
        return None if node.tag.endswith(":null") else node.value

    def _mapping(self, node: yaml.MappingNode, section: Key) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value in node.value:
            place = f"{self.path or 'value'}, line {name_node.start_mark.line + 1}"
            if not isinstance(name_node, yaml.ScalarNode):
                raise UsageError(f"{place}: a key must be a plain name")
            name = name_node.value.strip()
            key = (*section, name)
            if first := next((known for known in own if known.lower() == name.lower()), None):
                first_place = self.places[(*section, first)]
                raise UsageError(f"{place}: {'.'.join(key)}: given twice; the first is at {first_place}")
            self.places[key] = place
            if name == "<<":
                inherited = self._inherited(value, key) | inherited
            else:
                own[name] = self._plain(value, key)
        return inherited | own

    def _inherited(self, node: yaml.Node, key: Key) -> dict[str, Any]:
        value = self._plain(node, key)
        parents = value if isinstance(value, list) else [value]
        if not all(isinstance(parent, dict) for parent in parents):
            raise UsageError(f"{self.place(key)}: `<<` must point to a section")
        return {name: item for parent in reversed(parents) for name, item in parent.items()}

    def _override(self, variable: str, text: str) -> None:
        section = self.data
        key: Key = ()
        *parents, last = variable.removeprefix(PREFIX).lower().split("__")
        for word in parents:
            name = next((known for known in section if known.lower() == word), word)  # radar ids may hold capitals
            key = (*key, name)
            if not isinstance(section.get(name), dict):
                section[name] = {}
                self.places[key] = variable
            section = section[name]
        key = (*key, last)
        section[last] = self._variable_value(variable, text.strip(), key)
        self.places[key] = variable
        self.from_environment.add(key)

    def _variable_value(self, variable: str, text: str, key: Key) -> Any:
        if not text.startswith("["):
            return None if text in ("", "null") else text
        try:
            node = yaml.compose(text, yaml.SafeLoader)
        except yaml.YAMLError:
            raise UsageError(f"{variable}: expected a list such as [1, 2]") from None
        return self._plain(node, key) if node else None


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise UsageError(f"{path}: too large for a configuration file")
    try:
        text = data.decode(_encoding_of(data))
    except UnicodeDecodeError:
        text = "".join(map(_line_of, data.splitlines(keepends=True)))
    # Text pasted from a web page is indented with no-break spaces; DOS editors end a file with Ctrl-Z.
    lines = text.removeprefix("\ufeff").rstrip("\x1a").replace("\xa0", " ").replace("\r\n", "\n").replace("\r", "\n")
    return "\n".join(line.rstrip() for line in lines.split("\n"))


def _line_of(data: bytes) -> str:
    """A comment that was added in Latin-1 must not change how the other lines are read."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _encoding_of(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")


def _syntax_error(path: Path, text: str, error: yaml.MarkedYAMLError) -> str:
    mark = error.problem_mark or error.context_mark
    line = mark.line + 1 if mark else 1
    problem = "indent with spaces, not tabs" if mark and text[mark.index : mark.index + 1] == "\t" else error.problem
    begun = error.context_mark
    context = f" ({error.context} from line {begun.line + 1})" if begun and begun.line + 1 != line else ""
    return f"{path}, line {line}: not valid YAML: {problem}{context}"
