"""SNDlib networks, native and XML.

Only pre-installed capacity is bandwidth: modules are what a planner may buy. Demands are not read.
"""

import re

from topologies.importers.records import Records
from topologies.importers.xmltree import line, parse_xml, required

_SECTION = re.compile(r"([A-Za-z_]+)\s*\(")
_NODE = re.compile(r"([^\s()]+)(?:\s*\(\s*(?:([^\s()]+?),?\s+([^\s()]+)\s*)?\))?")
_LINK = re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)([^()]*)(?:\(.*\))?")


def read_sndlib(text: str, records: Records) -> None:
    if text.lstrip().startswith("<"):
        _read_xml(text, records)
        return
    section, start = "", 0
    for number, raw in records.lines(text):
        row = raw.partition("#")[0].strip()
        if not section and (opening := _SECTION.fullmatch(row)):
            section, start = opening[1].upper(), number
        elif row == ")":
            section = ""
        elif row and section == "NODES":
            if not (node := _NODE.fullmatch(row)):
                raise records.fault(number, "expected a node, such as: Aachen ( 6.04 50.76 )")
            records.add_node(node[1], {"longitude": node[2], "latitude": node[3]}, number)
        elif row and section == "LINKS":
            if not (link := _LINK.fullmatch(row)) or len(figures := link[3].split()) != 4:
                raise records.fault(number, "expected a link, such as: L1 ( a b ) 0 0 0 0 ( )")
            records.add_link(link[1], link[2], _figures(figures[0], figures[2]), number)
    if section in ("NODES", "LINKS"):
        raise records.fault(start, f"{section} has no closing ')'; is the file cut short?")


def _read_xml(text: str, records: Records) -> None:
    root = parse_xml(text, records)
    for nodes in root.iterfind("networkStructure/nodes"):
        axes = {} if nodes.get("coordinatesType") == "pixel" else {"lon": "x", "lat": "y"}
        for node in nodes.iterfind("node"):
            place = {name: node.findtext(f"coordinates/{axis}") for name, axis in axes.items()}
            records.add_node(required(node, "id", records), place, line(node))
    for link in root.iterfind("networkStructure/links/link"):
        ends = required(link, "source", records), required(link, "target", records)
        capacity = link.findtext("preInstalledModule/capacity", "")
        records.add_link(*ends, _figures(capacity, link.findtext("routingCost", "")), line(link))


def _figures(capacity: str, routing_cost: str) -> dict[str, str]:
    """SNDlib writes 0 for a figure that it does not have."""
    figures = {"capacity": capacity, "cost": routing_cost}
    return {name: figure for name, figure in figures.items() if figure.strip().strip("0.,")}
