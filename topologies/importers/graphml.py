"""GraphML, from the Topology Zoo, networkx, Gephi or yEd. Values stay text whatever their type."""

from xml.etree.ElementTree import Element

from topologies.importers.raw_map import listing
from topologies.importers.records import Records
from topologies.importers.xmltree import line, parse_xml, required


def read_graphml(text: str, records: Records) -> None:
    root = parse_xml(text, records)
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise records.fault(None, f"expected one GraphML <graph>, not {len(graphs)}")
    (graph,) = graphs
    keys = {key.get("id", ""): key for key in root.findall("key")}
    names = {id_: key.get("attr.name", id_) for id_, key in keys.items()}
    defaults = {
        kind: {
            names[id_]: key.findtext("default", "")
            for id_, key in keys.items()
            if key.get("for", "all") in (kind, "all")
        }
        for kind in ("graph", "node", "edge")
    }

    def attributes(element: Element) -> dict[str, str]:
        found = {name: value for name, value in defaults[element.tag].items() if value}
        for data in element.findall("data"):
            id_ = data.get("key", "")
            if (drawn := data.findtext(".//NodeLabel")) is not None:
                found.setdefault("label", drawn)
            elif not len(data):
                found[names.get(id_, id_)] = data.text or ""
        return found

    records.directed = graph.get("edgedefault") == "directed"
    records.take_units(attributes(graph))
    for node in graph.iter("node"):
        records.add_node(required(node, "id", records), attributes(node), line(node))
    for edge in graph.iter("edge"):
        ends = required(edge, "source", records), required(edge, "target", records)
        records.add_link(*ends, attributes(edge), line(edge))
    hyperedges = (f"line {line(element)}" for element in graph.iter("hyperedge"))
    records.notes += listing("dropped hyperedges", hyperedges)
