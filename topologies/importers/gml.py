"""GML. networkx's reader refuses the Topology Zoo's parallel links, and any accented letter."""

import html
import re
from collections.abc import Iterator
from typing import Any

from topologies.importers.records import MAX_DEPTH, Records

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]"]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,10};")


def read_gml(text: str, records: Records) -> None:
    open_blocks: list[tuple[str, dict[str, Any], int]] = [("", {}, 0)]
    tokens, graphs = _tokens(text, records), 0
    for key, line in tokens:
        if key == "]" and len(open_blocks) > 1:
            kind, attributes, start = open_blocks.pop()
            if len(open_blocks) == 1 and kind == "graph":
                records.directed = attributes.get("directed") == "1"
                records.take_units(attributes)
                graphs += 1
                if graphs > 1:
                    raise records.fault(start, "a second graph starts here; keep one in each file")
            elif len(open_blocks) == 2 and open_blocks[1][0] == "graph":
                _add(kind, attributes, start, records)
            continue
        value, _ = next(tokens, ("]", line))
        if not (key[0].isalpha() or key[0] == "_") or value == "]":
            raise records.fault(line, f"expected a GML key and its value at {key!r:.40}")
        if value != "[":
            unquoted = _ENTITY.sub(lambda entity: html.unescape(entity[0]), value.strip('"'))
            open_blocks[-1][1][key] = unquoted
        elif len(open_blocks) > MAX_DEPTH:
            raise records.fault(line, f"nested deeper than the limit of {MAX_DEPTH} levels")
        else:
            open_blocks.append((key.lower(), {}, line))
    if len(open_blocks) > 1:
        kind, _, start = open_blocks[-1]
        raise records.fault(start, f"this '{kind}' has no closing ']'; is the file cut short?")


def _add(kind: str, attributes: dict[str, Any], line: int, records: Records) -> None:
    def take(key: str) -> str:
        for name in attributes:
            if name.lower() == key:
                return str(attributes.pop(name))
        raise records.fault(line, f"this {kind} has no {key}; add one")

    if kind == "node":
        records.add_node(take("id"), attributes, line)
    elif kind == "edge":
        records.add_link(take("source"), take("target"), attributes, line)


def _tokens(text: str, records: Records) -> Iterator[tuple[str, int]]:
    line, position = 1, 0
    for match in _TOKEN.finditer(text):
        line += text.count("\n", position, match.start())
        position = match.start()
        if match[0] == '"':
            raise records.fault(line, "a quote is not closed; is the file cut short?")
        if not match[0].startswith("#"):
            yield match[0], line
