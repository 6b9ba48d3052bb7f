"""Tables with a latitude and a longitude in each row, such as lists of base stations."""

import re
from pathlib import Path
from unicodedata import normalize

import numpy as np

from cdnbase.arrays import Floats
from cdnbase.errors import InputError
from cdnbase.files.delimited import SEPARATORS, rows_below, trimmed
from cdnbase.files.header import find_header
from cdnbase.files.text import read_text
from topologies.importers.attributes import node_attribute

_AXES = {"lat": ("latitude", 90, "NS"), "lon": ("longitude", 180, "EW")}
_DEGREES = re.compile(r"([-+]?)((?:\d+[.,]?\d*|[.,]\d+)(?:E[-+]?\d{1,2})?)\s*°?\s*([NSEW]?)")


def read_positions(path: Path, notes: list[str]) -> Floats:
    """A row of latitude and longitude for each row of the file. Other columns are ignored."""
    text = read_text(path, notes)
    header_line, separator, headings = _find_header(path, text)
    columns = {axis: _column(path, header_line, headings, axis) for axis in _AXES}
    positions, without = [], []
    for line, row in rows_below(header_line, text, separator, path, padded=True):
        cells = trimmed(row)
        if not cells or cells == headings or (len(cells) == 1 and cells[0].startswith("#")):
            continue
        where = f"{path}, line {line}"
        if len(cells) > len(headings):
            raise InputError(
                f"{where}: {len(cells)} cells under {len(headings)} headings; "
                f"quote cells that hold {separator!r}"
            )
        given = {axis: "".join(cells[column : column + 1]) for axis, column in columns.items()}
        if any(given.values()):
            positions.append([_degrees(cell, axis, where) for axis, cell in given.items()])
        else:
            without.append(line)
    if not positions:
        raise InputError(f"{path}: no row under line {header_line} has a position; add some")
    if without:
        notes.append(
            f"{path.name}: left out {len(without):,} row(s) without a position, "
            f"the first on line {without[0]}"
        )
    return np.array(positions)


def _find_header(path: Path, text: str) -> tuple[int, str, list[str]]:
    # Not spaces, at which a title that names both axes would pass for the header.
    header = find_header(text.split("\n", 1000)[:1000], _names_axes, SEPARATORS.replace(" ", ""))
    if header and header.is_complete:
        return header.line, header.separator, trimmed(header.names)
    raise InputError(
        f"{path}: no header names a latitude and a longitude; start the file with a line "
        "such as lat,lon"
    )


def _names_axes(headings: list[str]) -> tuple[bool, int]:
    axes = _AXES.keys() & set(map(_axis, headings))
    return len(axes) == len(_AXES), len(axes)


def _axis(heading: str) -> str | None:
    """`lat` or `lon` for headings such as `Latitude (deg)` and `site_lng`."""
    words = map(node_attribute, re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading))
    return next((word for word in words if word in _AXES), None)


def _column(path: Path, line: int, headings: list[str], axis: str) -> int:
    exact = [i for i, heading in enumerate(headings) if node_attribute(heading) == axis]
    found = exact or [i for i, heading in enumerate(headings) if _axis(heading) == axis]
    if len(found) > 1:
        first, second = (headings[i] for i in found[:2])
        raise InputError(
            f"{path}, line {line}: both '{first}' and '{second}' could be the {_AXES[axis][0]}; "
            "rename one"
        )
    return found[0]


def _degrees(cell: str, axis: str, where: str) -> float:
    """Degrees never reach a thousand, so a comma can only mark decimals."""
    name, limit, hemispheres = _AXES[axis]
    plain = normalize("NFKC", cell).upper().replace("\u2212", "-").removeprefix("'")
    match = _DEGREES.fullmatch(plain)
    if not match or match[3] not in hemispheres or (match[1] and match[3]):
        raise InputError(f"{where}: {cell!r:.40} is not a {name}; write degrees, such as -37.815")
    degrees = float(match[2].replace(",", "."))
    if degrees > limit:
        raise InputError(
            f"{where}: the {name} {cell} is beyond {limit} degrees; "
            "check that the columns are not swapped, and hold degrees"
        )
    return -degrees if match[1] == "-" or match[3] == hemispheres[1] else degrees
