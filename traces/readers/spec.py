"""What a scenario or a command can say about trace files."""

import codecs
import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cdnbase.errors import InputError, suggest
from cdnbase.files.cells import DecimalMark
from traces.options import ObjectSize
from traces.readers.formats import FIELDS, FORMATS
from traces.selection import Selection

TIME_UNITS_S = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}
DATE_ORDERS = ("dmy", "mdy", "ymd")


class FileSpec(Selection):
    """Trace files, how to read them where that cannot be detected, and the part to keep."""

    file: str | Annotated[list[str], Field(min_length=1)]
    """A path, a pattern such as `logs/*.gz`, or a list of those."""
    format: str | None = None
    log_format: Annotated[str, Field(max_length=10_000)] | None = None
    """The server's own nginx `log_format` or Apache `LogFormat`."""
    map: dict[str, str | list[str] | None] = Field(default_factory=dict)
    """A field's column: its name, its number from 1, or `none`. The object may have a list."""
    sites: dict[str, str] | str | None = None
    """The node for each of the trace's sites, or a CSV file of those. `*` takes the rest."""
    site_from_file: bool = False
    """Whether a file's name, less its suffixes, is the site of its requests."""
    time_format: str | None = None
    """The unit of numbers, the order of day, month and year, or a strftime pattern."""
    decimal: DecimalMark | None = None
    encoding: str | None = None
    default_size: ObjectSize | None = None
    """The size of an object for which no row gives one."""
    replay_bytes: Literal["largest", "logged"] = "largest"
    """What a request moves: its object's largest size, or the bytes that its own row gives."""
    max_malformed: Annotated[float, Field(ge=0, le=1)] | None = None
    """The share of a file's rows that may be malformed."""

    @property
    def paths(self) -> list[Path]:
        return [Path(name) for name in ([self.file] if isinstance(self.file, str) else self.file)]

    def resolved(self, folder: Path) -> Self:
        """The same spec with patterns expanded and every path absolute."""
        matches = [match for path in self.paths for match in _matches(path, folder)]
        # A pipe, such as /dev/stdin, resolves to a name that cannot be opened.
        found = [str(path if path.is_fifo() else os.path.realpath(path)) for path in matches]
        if len(set(found)) < len(found):
            twice = max(found, key=found.count)
            raise InputError(f"{twice}: is given twice, so its requests would count twice")
        if self.site_from_file:  # A link's own name counts, and not its target's.
            found = [str(path.parent.resolve() / path.name) for path in matches]
        changes: dict[str, Any] = {"file": found[0] if len(found) == 1 else found}
        if isinstance(self.sites, str):
            changes["sites"] = os.path.realpath(folder / os.path.expanduser(self.sites))  # noqa: PTH111
        return self.model_copy(update=changes)

    @model_validator(mode="after")
    def _nothing_is_said_twice(self) -> Self:
        if self.site_from_file and str(self.map.get("site")).lower() != "none":
            raise InputError("site_from_file and map.site both say where sites are; keep one")
        if self.log_format and self.format not in (None, "clf"):
            raise InputError("format and log_format both say how lines are written; keep one")
        return self

    @field_validator("sites", mode="before")
    @classmethod
    def _sites_as_text(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            for site, node in value.items():
                if not all(type(name) in (str, int, float) for name in (site, node)):
                    raise InputError(f"{site}: {node} does not pair a site with one node's name")
            return {str(site): str(node) for site, node in value.items()}
        if value is not None and (not isinstance(value, str | Path) or "\0" in str(value)):
            raise InputError("give a mapping, such as {US: Virginia}, or the name of a CSV file")
        return value and str(value)

    @field_validator("file", mode="before")
    @classmethod
    def _paths_as_text(cls, value: Any) -> Any:
        names = value if isinstance(value, list | tuple) else [value]
        if not names or not all(isinstance(name, str | Path) and name for name in names):
            raise InputError("give a path, a pattern such as logs/*.gz, or a list of those")
        if any(re.search(r"\0|[^/]{256}", str(name)) for name in names):
            raise InputError("this cannot be the name of a file")
        return [str(name) for name in names]

    @field_validator("format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        if name and name.lower() not in FORMATS:
            raise InputError(f"unknown format '{name}'. {suggest(name.lower(), FORMATS)}")
        return name and FORMATS[name.lower()]

    @field_validator("map")
    @classmethod
    def _known_fields(cls, columns: dict[str, Any]) -> dict[str, Any]:
        for field, given in columns.items():
            if isinstance(given, list) and (field != "object" or not given):
                raise InputError(f"{field}: give one column; only the object may have several")
            if field not in FIELDS:
                raise InputError(
                    f"unknown field '{field}'; the field comes first, then your column. "
                    f"{suggest(field, FIELDS)}"
                )
        return columns

    @field_validator("time_format")
    @classmethod
    def _known_time_format(cls, text: str | None) -> str | None:
        known = [*TIME_UNITS_S, *DATE_ORDERS]
        if text and text not in known and "%" not in text:
            raise InputError(f"use one of {', '.join(known)} or a pattern such as %d.%m.%Y %H:%M")
        return text

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding '{name}'; try cp1252, cp1251 or gbk") from None
        return name and codecs.lookup(name).name


def _matches(path: Path, folder: Path) -> list[Path]:
    path = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises for an unknown user)
    if os.path.lexists(folder / path) or not set(str(path)) & set("*?["):
        return [folder / path]
    names = glob.glob(str(path), root_dir=folder, recursive=True)  # noqa: PTH207 (may be absolute)
    files = [folder / name for name in sorted(names, key=_natural) if (folder / name).is_file()]
    if not files:
        raise InputError(f"{folder / path}: no file matches; check the pattern")
    return files


def _natural(name: str) -> str:
    """A sort key that puts part-2 before part-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
