"""The Internet Topology Zoo (Knight et al., 2011), as the topohub package ships it."""

from importlib.resources import files

from cdnbase.errors import InputError, suggest
from topologies.importers.raw_map import RawLink, RawMap, RawNode

ZOO = "zoo:"


def zoo_names() -> list[str]:
    folder = files("topohub") / "data" / "topozoo"
    names = (entry.name for entry in folder.iterdir())
    return sorted(name.removesuffix(".json") for name in names if name.endswith(".json"))


def read_zoo(name: str) -> RawMap:
    """The map that `zoo:NAME` stands for, in any letter case."""
    import topohub

    wanted = name.removeprefix(ZOO).strip()
    known = {network.lower(): network for network in zoo_names()}
    if (network := known.get(wanted.lower())) is None:
        raise InputError(
            f"topology: the Topology Zoo has no '{wanted}'. {suggest(wanted, known.values())}"
        )
    data = topohub.get(f"topozoo/{network}")
    return RawMap(
        name=f"{ZOO}{network}",
        where=name,
        places={
            str(node["id"]): RawNode(node.get("name"), lat=node["pos"][1], lon=node["pos"][0])
            for node in data["nodes"]
        },
        edges=[RawLink(str(edge["source"]), str(edge["target"])) for edge in data["edges"]],
    )
