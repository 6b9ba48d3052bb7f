"""Lists of links without a header: networkx's edge lists, and CAIDA's AS relationships."""

import ast
import re

from topologies.importers.records import Records

_NODE = r"\([^()]*\)|[^\s,;{}]+"
_DATA = r"(?P<data>\{.*\}|[^\s,;]+)"
_EDGES = (
    # Between tabs, commas or semicolons, names may hold spaces.
    re.compile(rf"(?P<a>[^\t,;{{}}(]+)([\t,;])(?P<b>[^\t,;{{}}(]+)\2 *{_DATA}"),
    # Without data, `Hub,Site 1` is two names, but `a b,1` and `1,2 0.5` end in a weight.
    re.compile(r"(?P<a>[^\t,;{}(]+)[\t,;] *(?P<b>[^\W\d][^\t,;{}(]*)(?P<data>)"),
    re.compile(rf"(?P<a>{_NODE})[\s,;]+(?P<b>{_NODE})(?:[\s,;]+{_DATA})?"),
)
_NUMPY_NUMBER = re.compile(r"\bnp\.\w+\(([^()]*)\)")
_RELATIONSHIP = re.compile(r"(\d+)\|(\d+)\|(-1|0|1|2)(\|\S*)?")
_LINK_CLASSES = {"-1": "transit", "1": "transit", "0": "peering", "2": "sibling"}


def read_edge_list(text: str, records: Records) -> None:
    """Two nodes on each line, and then nothing, a weight or a Python dict."""
    records.directed, records.is_link_list = None, True
    for number, row in records.rows(text):
        edge = next(filter(None, (pattern.fullmatch(row) for pattern in _EDGES)), None)
        if edge and (attributes := _attributes(edge["data"] or None)) is not None:
            records.add_link(edge["a"].strip(), edge["b"].strip(), attributes, number)
        else:
            records.add_malformed(number, "expected two nodes, then a weight or a dict")


def read_as_relationships(text: str, records: Records) -> None:
    records.is_link_list = True
    records.notes.append(
        "read AS relationships as the link classes transit and peering; paths are the shortest, "
        "whether or not they are valley-free"
    )
    for number, row in records.rows(text):
        if link := _RELATIONSHIP.fullmatch(row):
            records.add_link(link[1], link[2], {"class": _LINK_CLASSES[link[3]]}, number)
        else:
            records.add_malformed(number, "expected two AS numbers and -1 or 0, between bars")


def _attributes(text: str | None) -> dict[str, object] | None:
    if not text or not text.startswith("{"):
        return {"weight": text} if text else {}
    try:
        found = ast.literal_eval(
            _NUMPY_NUMBER.sub(r"\1", re.sub(r": (inf|nan)\b", r": '\1'", text))
        )
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        return None
    return found if isinstance(found, dict) else None
