"""Finds the line of a scenario file that an error is about."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from cdnbase.errors import InputError
from cdnbase.files.yamlfile import line_of

_KEY = re.compile(r"([\w-]+(?:\.[\w-]+|\[\d+\])*): (?:generator \S+: )?")
_UNKNOWN = re.compile(r"unknown key '(.*?)'\. ")
_NAMED = {"unknown generator": ["trace", "generator"], "unknown topology": ["topology", "name"]}


def located(fault: str, name: str, path: Path | None, changed: Iterable[str]) -> str:
    """A fault that starts with its keys, with the file and line put before it.

    A key that was changed after the file was read has no line, and the fault says so.
    """
    keys, rest = [], fault
    while found := _KEY.match(rest):
        keys += re.findall(r"[\w-]+", found[1])
        rest = rest[found.end() :]
    if unknown := _UNKNOWN.match(rest):
        keys.append(unknown[1])
    keys = keys or next((at for start, at in _NAMED.items() if fault.startswith(start)), [])
    for dotted in changed:
        if keys and all(a == b for a, b in zip(dotted.split("."), keys, strict=False)):
            return f"{path or name}, with {dotted} changed: {fault}"
    line = None
    if path:
        with suppress(InputError):
            line = line_of(path, [int(key) if key.isdecimal() else key for key in keys])
    return f"{path}, line {line}: {fault}" if line else f"{path or name}: {fault}"
