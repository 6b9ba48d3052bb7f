"""YAML as people type it: scalars stay text, and the schema that receives them picks their type.

YAML's own rules would turn a node called `NO` into False and `1.10` into 1.1.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from cdnbase.errors import InputError
from cdnbase.files.text import read_text

MAX_CHARACTERS = 16 * 2**20
MAX_DEPTH = 50
MAX_VALUES = 1_000_000
"""An alias counts as everything that it stands for."""

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULL = ("", "~", "null")
_POWER_OF_TEN = re.compile(r"[-+]?\d{1,15}(\.\d{0,15})?[eE]\+?\d{1,2}")
_MENDS = {
    "cannot start any token": "indent with spaces, not tabs; quote text that starts with @ or %",
    "mapping values are not allowed": "check the indentation, and quote text that holds ': '",
}


class Scientific(float):
    """A scalar such as `1e3`: a number to fields that want one, and as typed to all others."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __repr__(self) -> str:
        return self.text


def read_yaml(path: Path) -> Any:
    """The one document in a file, as `parse_yaml` gives it."""
    return parse_yaml(read_text(path), str(path))


def parse_yaml(text: str, where: str) -> Any:
    """Dicts, lists, None, text and `Scientific`. Errors start with `where` and the line."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{where}: over the limit of {MAX_CHARACTERS:,} characters for YAML")
    try:
        return _Builder(yaml.parse(text, Loader=_LOADER), where).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_fault(error, where)) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{where}: holds control characters; save it as plain text") from None


def line_of(path: Path, keys: Sequence[str | int]) -> int | None:
    """The line of the deepest of `keys` that exists, in a file that `read_yaml` has accepted."""
    node, line = yaml.compose(read_text(path), Loader=_LOADER), None
    for key in keys:
        children: dict[str | int, tuple[yaml.Node, yaml.Node]] = {}
        if isinstance(node, yaml.MappingNode):
            children = {name.value: (name, value) for name, value in node.value}
        elif isinstance(node, yaml.SequenceNode):
            children = {position: (item, item) for position, item in enumerate(node.value)}
        if key not in children:
            break
        start, node = children[key]
        line = start.start_mark.line + 1
    return line


def _syntax_fault(error: yaml.MarkedYAMLError, where: str) -> str:
    problem = error.problem or "bad syntax"
    if error.problem_mark:
        where = f"{where}, line {error.problem_mark.line + 1}"
    if error.context and error.context_mark:
        problem += f" {error.context} that starts on line {error.context_mark.line + 1}"
    mends = (mend for sign, mend in _MENDS.items() if sign in problem)
    mend = next(mends, "check the indentation, brackets and quotes")
    return f"{where}: not valid YAML: {problem}; {mend}"


class _Builder:
    """Builds values from the parser's events, so that each limit holds before memory is spent."""

    def __init__(self, events: Iterator[Any], where: str) -> None:
        self._events = events
        self._where = where
        self._anchors: dict[str, Any] = {}
        self._values = 0

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 1)
                if found is None:
                    found = value
                elif value is not None:
                    raise self._fault(event, "a second document starts here; remove the '---'")
        return found

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._fault(event, f"no &{event.anchor} is complete before *{event.anchor}")
            return self._copy(self._anchors[event.anchor], event, depth)
        self._count(event, depth)
        if event.tag and event.tag.rpartition(":")[2] not in ("str", "int", "float", "map", "seq"):
            raise self._fault(event, f"the tag {event.tag} is not supported; remove or quote it")
        value: Any
        if isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(depth)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._until_end()]
        elif event.implicit[0] and event.value in _NULL:
            value = None
        elif event.implicit[0] and _POWER_OF_TEN.fullmatch(event.value):
            value = Scientific(event.value)
        else:
            value = event.value
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key in self._until_end():
            if not isinstance(key, yaml.ScalarEvent):
                raise self._fault(key, "a key must be plain text; quote it")
            if key.value in lines:
                cause = f"'{key.value}' is given twice, first on line {lines[key.value]}; keep one"
                raise self._fault(key, cause)
            lines[key.value] = _line(key)
            value = self._value(next(self._events), depth + 1)
            if key.value == "<<" and key.implicit[0]:
                for base in value if isinstance(value, list) else [value]:
                    if not isinstance(base, dict):
                        raise self._fault(key, "'<<' takes keys with values, or an alias of some")
                    inherited = base | inherited
            else:
                own[key.value] = value
        return inherited | own

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _copy(self, value: Any, event: Any, depth: int) -> Any:
        """Aliases are copies, so that `--set` on one place leaves the others alone."""
        self._count(event, depth)
        if isinstance(value, dict):
            return {key: self._copy(item, event, depth + 1) for key, item in value.items()}
        if isinstance(value, list):
            return [self._copy(item, event, depth + 1) for item in value]
        return value

    def _count(self, event: Any, depth: int) -> None:
        self._values += 1
        if depth > MAX_DEPTH:
            raise self._fault(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self._values > MAX_VALUES:
            raise self._fault(event, f"over the limit of {MAX_VALUES:,} values, aliases included")

    def _fault(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._where}, line {_line(event)}: {cause}")


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
