"""XML as a tree without namespaces, whose elements know their line."""

from collections import Counter
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from topologies.fields import MAX_LINKS, MAX_NODES
from topologies.importers.records import MAX_DEPTH, Records

# No XML attribute can have this name.
_LINE = " line"
_MOST = {"node": MAX_NODES, "edge": MAX_LINKS, "link": MAX_LINKS}


def parse_xml(text: str, records: Records) -> Element:
    body = text.lstrip()
    lines_before = text.count("\n", 0, len(text) - len(body))
    parser, builder, depth = expat.ParserCreate(), TreeBuilder(), 0
    seen: Counter[str] = Counter()

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        here = parser.CurrentLineNumber + lines_before
        if depth > MAX_DEPTH:
            raise records.fault(here, f"nested deeper than the limit of {MAX_DEPTH} levels")
        seen[tag] += 1
        if tag in _MOST and seen[tag] > _MOST[tag]:
            raise records.fault(here, f"over the limit of {_MOST[tag]:,} {tag}s")
        builder.start(tag.rpartition(":")[2], attributes | {_LINE: str(here)})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse_entity(name: str, *_: object) -> None:
        cause = f"the XML entity '{name}' is not supported; write its text in place"
        raise records.fault(parser.CurrentLineNumber + lines_before, cause)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse_entity
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        cause = f"not valid XML ({expat.ErrorString(error.code)}); mend it, or copy the file again"
        raise records.fault(error.lineno + lines_before, cause) from None
    return builder.close()


def line(element: Element) -> int:
    return int(element.attrib[_LINE])


def required(element: Element, name: str, records: Records) -> str:
    """An attribute, or else the text of a child, that `element` must have."""
    value = element.get(name, element.findtext(name))
    if value is None:
        raise records.fault(line(element), f"this {element.tag} has no {name}; add one")
    return value.strip()
