"""Changes a node's role in a scenario's keys, and nothing else about the experiment."""

from typing import Any

from topologies.spec import REFUSED_KEYS

SetAside = dict[str, dict[str, Any]]
"""By node, the keys that its changed role cannot have. They return if the role does."""


def set_on_node(
    nodes: list[Any], node: dict[str, Any], key: str, value: Any, set_aside: SetAside
) -> None:
    name = str(node.get("name"))
    if key == "role":
        if value != node.get("role", "router"):
            _fix_sites(nodes)
        set_aside.setdefault(name, {})
    if name not in set_aside:
        node[key] = value
        return
    node.update(set_aside[name] | {key: value})
    refused = REFUSED_KEYS.get(str(node.get("role")), ())
    set_aside[name] = {each: node.pop(each) for each in refused if each in node}


def _fix_sites(nodes: list[Any]) -> None:
    """Where no node has `clients`, requests start at the caches, and would move with them."""
    listed = [node for node in nodes if isinstance(node, dict)]
    if any(str(node.get("clients") or 0) not in ("0", "0.0") for node in listed):
        return
    caches, routers = (
        [node for node in listed if node.get("role", "router") == role]
        for role in ("cache", "router")
    )
    for node in caches or routers:
        node["clients"] = 1
