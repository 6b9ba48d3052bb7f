"""GEXF, from Gephi or networkx."""

from xml.etree.ElementTree import Element

from topologies.importers.records import Records
from topologies.importers.xmltree import line, parse_xml, required


def read_gexf(text: str, records: Records) -> None:
    graph = parse_xml(text, records).find("graph")
    if graph is None:
        raise records.fault(None, "expected a GEXF <graph>")
    declared = {
        (group.get("class"), attribute.get("id", "")): attribute
        for group in graph.findall("attributes")
        for attribute in group.findall("attribute")
    }

    def attributes(element: Element, *own: str) -> dict[str, str]:
        values = {
            value.get("for", value.get("id", "")): value.get("value", "")
            for value in element.iterfind("attvalues/attvalue")
        }
        found = {name: element.attrib[name] for name in own if name in element.attrib}
        for (kind, id_), attribute in declared.items():
            if kind == element.tag and (value := values.pop(id_, attribute.findtext("default"))):
                found[attribute.get("title", id_)] = value
        return values | found

    records.directed = graph.get("defaultedgetype") == "directed"
    for node in graph.iter("node"):
        records.add_node(required(node, "id", records), attributes(node, "label"), line(node))
    for edge in graph.iter("edge"):
        ends = required(edge, "source", records), required(edge, "target", records)
        records.add_link(*ends, attributes(edge, "weight"), line(edge))
