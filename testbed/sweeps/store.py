"""Finished cells on disk, each filed under a digest of all that went into it."""

import hashlib
import inspect
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from testbed.resolve import Job
from testbed.results import folder as files
from testbed.sweeps.measure import Method, Row
from topologies.load import describe


class Store:
    def __init__(self, out: Path | None) -> None:
        self._folder = out and out / "cells"
        self._rows: dict[str, list[Row]] = {}

    def get(self, digest: str) -> list[Row] | None:
        if self._folder and digest not in self._rows:
            # A damaged file is a cell to run again.
            with suppress(OSError, ValueError, KeyError, TypeError):
                kept = json.loads((self._folder / f"{digest}.json").read_bytes())
                self._rows[digest] = [dict(row) for row in kept["rows"]]
        return self._rows.get(digest)

    def put(self, digest: str, rows: list[Row]) -> None:
        self._rows[digest] = rows
        if self._folder:
            files.write_json(self._folder / f"{digest}.json", {"rows": rows})

    def clear(self) -> None:
        for path in self._folder.glob("*.json") if self._folder else ():
            if re.fullmatch("[0-9a-f]{32}", path.stem):
                path.unlink()


def digest_of(job: Job, method: Method) -> str:
    """Covers the keys, the requests and map themselves, and the code of every part named."""
    experiment = job.experiment
    inputs = (describe(experiment.topology), experiment.trace, job.contenders)
    digest = hashlib.sha256()
    for piece in _pieces((version("cdnbed"), job.keys, inputs, method), set()):
        digest.update(len(piece).to_bytes(8))
        digest.update(piece)
    return digest.hexdigest()[:32]


def _pieces(value: Any, seen: set[int]) -> Iterator[bytes]:
    """Bytes that are the same in every process. A pickle's are not."""
    parts: Any
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
        return
    if inspect.isfunction(value) or inspect.isclass(value):
        parts = () if id(value) in seen else _definition(value)
        seen.add(id(value))
    elif isinstance(value, CodeType):
        parts = (value.co_code, value.co_consts, value.co_names)
    elif isinstance(value, partial):
        parts = (value.func, value.args, value.keywords)
    elif inspect.ismethod(value):
        parts = (value.__func__, value.__self__)
    elif is_dataclass(value):
        parts = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, Mapping):
        parts = list(value.items())
    elif isinstance(value, set | frozenset):
        parts = sorted(value, key=repr)
    elif isinstance(value, list | tuple | np.ndarray):
        parts = value
    elif isinstance(value, ModuleType) or " at 0x" not in (text := repr(value)):
        yield repr(value).encode()
        return
    else:
        state = None if id(value) in seen else getattr(value, "__dict__", None)
        seen.add(id(value))
        parts = (text.partition(" at 0x")[0], type(value), state)
    yield str(len(parts)).encode()
    if len(parts) > 100 and set(map(type, parts)) <= {str, int, float}:
        yield repr(parts).encode()
        return
    for part in parts:
        yield from _pieces(part, seen)


def _definition(target: Any) -> list[Any]:
    """A function's or class's code, with what it uses from its own module."""

    def is_near(other: Any) -> bool:
        is_code = inspect.isfunction(other) or inspect.isclass(other)
        return not is_code or other.__module__ == target.__module__

    if inspect.isclass(target):
        members = {
            name: getattr(member, "func", getattr(member, "fget", member))
            for name, member in vars(target).items()
            if not name.startswith("__") or inspect.isfunction(member)
        }
        unwrapped = {name: getattr(m, "__func__", m) for name, m in members.items()}
        return [target.__qualname__, unwrapped, list(filter(is_near, target.__bases__))]
    scope = target.__globals__
    used = {n: scope[n] for n in _names(target.__code__) if n in scope and is_near(scope[n])}
    enclosed = []
    for cell in target.__closure__ or ():
        with suppress(ValueError):
            enclosed.append(cell.cell_contents)
    return [target.__code__, target.__defaults__, target.__kwdefaults__, enclosed, used]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
