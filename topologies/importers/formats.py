"""Tells the format of a map file from its content, and reads it."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from cdnbase.errors import InputError
from cdnbase.files.text import as_text, read_blocks
from topologies.importers.gml import read_gml
from topologies.importers.graphml import read_graphml
from topologies.importers.linklist import read_link_list
from topologies.importers.minindn import read_minindn
from topologies.importers.nodelink import read_node_link
from topologies.importers.records import Records
from topologies.importers.rocketfuel import read_rocketfuel
from topologies.importers.sndlib import read_sndlib

MAX_FILE_BYTES = 32 * 2**20

Format = Literal["graphml", "gml", "sndlib", "minindn", "rocketfuel", "node-link", "csv"]

READERS: dict[Format, Callable[[str, Records], None]] = {
    "graphml": read_graphml,
    "gml": read_gml,
    "sndlib": read_sndlib,
    "minindn": read_minindn,
    "rocketfuel": read_rocketfuel,
    "node-link": read_node_link,
    "csv": read_link_list,
}

_SIGNS: list[tuple[Format | Literal["yaml"], str]] = [
    ("sndlib", r"\A\s*<(?s:.*?)<(\w+:)?networkStructure\b"),
    ("graphml", r"\A\s*<[?!\w]"),
    ("node-link", r'\A\s*\{(?s:.*?)"(multigraph|directed|source)"\s*:'),
    ("yaml", r"\A\s*\{|^(nodes|links)[ \t]*:([ \t]*(#.*)?$|[ \t]+[\[&])"),
    ("gml", r"^[ \t]*graph\s*\["),
    ("sndlib", r"\A\s*\?SNDlib|^[ \t]*NODES[ \t]*\("),
    ("minindn", r"^[ \t]*\[[ \t]*(nodes|links)[ \t]*\]"),
]
_SUFFIXES: dict[str, Format] = {
    ".graphml": "graphml",
    ".gml": "gml",
    ".intra": "rocketfuel",
    ".json": "node-link",
}
_ROCKETFUEL_ROW = re.compile(r"^([^\s,]+,\+\S*\d[ \t]+){2}\d", re.MULTILINE)
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)")


def read_map_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    """The text of a file. One that is not UTF-8 is read as its XML declaration says, if it does."""
    data = b"".join(read_blocks(path, MAX_FILE_BYTES))
    if encoding and not _decodes(data, encoding):
        raise InputError(f"{path}: cannot be read as '{encoding}'; try cp1252, cp1251 or gbk")
    if not encoding and (declared := _XML_ENCODING.match(data)) and not _decodes(data, "utf-8"):
        name = declared[1].decode()
        encoding = name if not name.lower().startswith("utf") and _decodes(data, name) else None
    return as_text([data], path, notes, encoding)


def detect(path: Path, text: str) -> Format | Literal["yaml"]:
    suffixes = [suffix.lower() for suffix in path.suffixes]
    if path.suffix.lower() in (".yaml", ".yml"):
        return "yaml"
    for name, sign in _SIGNS:
        if re.search(sign, text, re.MULTILINE | re.IGNORECASE):
            return name
    if _ROCKETFUEL_ROW.search(text[:4096]):
        return "rocketfuel"
    return next((_SUFFIXES[suffix] for suffix in suffixes if suffix in _SUFFIXES), "csv")


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except (LookupError, ValueError):
        return False
    return True
