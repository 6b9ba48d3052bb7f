"""Which node a trace's name for a site stands for."""

from collections.abc import Mapping
from pathlib import Path
from unicodedata import normalize

import numpy as np

from cdnbase.arrays import Ints
from cdnbase.errors import InputError, suggest
from cdnbase.files.file_option import FileText
from cdnbase.files.sheet import Sheet, unguarded
from topologies.model import Topology

UNPLACED = -1
THE_REST = "*"

_SHOWN = 8
_HEADINGS = {
    "site": ("site", "value", "from", "source", "country", "code", "area", "region", "pop", "name"),
    "node": ("node", "to", "target", "cache", "city", "site", "region", "name"),
}


class SiteNames:
    """Looks a name up in `trace.sites`, then among the nodes' names, then among their aliases."""

    def __init__(
        self, topology: Topology, given: Mapping[str, str] | str | None, notes: list[str]
    ) -> None:
        self._topology = topology
        # An accent may be stored apart from its letter on either side.
        self._nodes = {_composed(name): node for name, node in topology.index.items()}
        self._aliases = {
            _composed(alias).casefold(): position
            for position, node in enumerate(topology.nodes)
            for alias in node.aliases
        }
        self._given: dict[str, int] = {}
        for where, site, name in _entries(given or {}, notes):
            node = self._node(name)
            if node is None:
                raise InputError(
                    f"{where}: '{name}' is not a node of {topology.name}. "
                    f"{suggest(name, topology.index)}"
                )
            if self._given.setdefault(_composed(site), node) != node:
                raise InputError(f"{where}: the site '{site}' is sent to two nodes; keep one")
        self.rest = self._given.pop(THE_REST, None)
        """The node for all that nothing else places."""

    @property
    def listed(self) -> list[str]:
        """The sites that `trace.sites` names."""
        return list(self._given)

    def nodes(self, sites: list[str], requests: Ints, where: str, notes: list[str]) -> Ints:
        """The node of each of `sites`, which have so many `requests` each."""
        found = np.array([self.find(site) for site in sites], np.int32)
        unknown = np.flatnonzero(found == UNPLACED)
        if not len(unknown):
            return found
        unknown = unknown[np.argsort(-requests[unknown], kind="stable")]
        shown = ", ".join(f"'{sites[k]:.60}' ({requests[k]:,})" for k in unknown[:_SHOWN])
        shown += f" and {len(unknown) - _SHOWN:,} more" if len(unknown) > _SHOWN else ""
        share = f"{requests[unknown].sum():,} of {requests.sum():,} requests"
        if self.rest is None:
            topology, first = self._topology, sites[unknown[0]]
            example = topology.names[next(iter(topology.sites), 0)]
            raise InputError(
                f"{where}: the site '{first:.60}' is not a node of {topology.name}. "
                f"{suggest(first, [*topology.index, *self._given])} {share} name an unknown "
                f"site, most often {shown}. Send them to nodes in the scenario's trace, as in "
                f'sites: {{"{first:.60}": "{example}", "*": "{example}"}}, where "*" takes the '
                "rest. To place requests without their sites, use --map site=none "
                "(in a scenario's trace, map: {site: none})"
            )
        found[unknown] = self.rest
        notes.append(f'sites: "*" sends {share} to {self._topology.names[self.rest]}: {shown}')
        return found

    def find(self, site: str) -> int:
        """The node that a site stands for, or UNPLACED."""
        node = self._given.get(_composed(site), self._node(site))
        return UNPLACED if node is None else node

    def _node(self, name: str) -> int | None:
        if name in self._topology.index:
            return self._topology.index[name]
        return self._nodes.get(_composed(name), self._aliases.get(_composed(name).casefold()))


def _entries(given: Mapping[str, str] | str, notes: list[str]) -> list[tuple[str, str, str]]:
    """Where each entry stands, its site and its node."""
    if isinstance(given, Mapping):
        return [(f"trace: sites.{site}", site, node) for site, node in given.items()]
    file = FileText.read(Path(given))
    notes += file.notes
    entries = [
        (f"{given}, line {line}", unguarded(row["site"].strip()), unguarded(row["node"].strip()))
        for line, row in Sheet(file, _HEADINGS, ("site", "node"), by_position=True)
    ]
    if not entries:
        raise InputError(f"{given}: lists no site; give a site and its node on each line")
    return entries


def _composed(name: str) -> str:
    return normalize("NFC", name)
