"""Checks what a strategy asks to prefetch, and finds a source for each object."""

from collections.abc import Iterable
from operator import index

from cdnbase.errors import InputError
from controller.directory import Directory
from controller.experiment import Experiment


def sourced_prefetches(
    wanted: Iterable[tuple[int, int]], experiment: Experiment, directory: Directory, label: str
) -> list[tuple[int, int, int]]:
    """(cache, object, source), less those whose cache is dead or can reach no source.

    A source is an origin or a pinned replica, as a cached copy could be gone on arrival.
    """
    topology, objects = experiment.topology, len(experiment.trace.catalogue)
    try:
        pairs = dict.fromkeys((index(node), index(key)) for node, key in wanted)
    except (TypeError, ValueError):
        raise InputError(
            f"strategy '{label}' returns {wanted!r:.80} from on_served(), not (node, object) pairs"
        ) from None
    found = []
    for node, key in pairs:
        if not 0 <= node < len(topology.nodes) or topology.nodes[node].role != "cache":
            raise InputError(f"strategy '{label}' prefetches to node {node}, which is not a cache")
        if not 0 <= key < objects:
            raise InputError(
                f"strategy '{label}' prefetches object {key}, not one from 0 to {objects - 1}"
            )
        pinned = [at for at in directory.holders(key) if key in directory.pinned[at]]
        sources = [at for at in (*topology.origins, *pinned) if directory.reaches(node, at)]
        if sources and node not in directory.dead and node not in pinned:
            found.append((node, key, min(sources, key=directory.rank(node).__getitem__)))
    return found
