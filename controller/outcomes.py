"""How each measured request ended, and the way that it went."""

from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Floats
from controller.directory import Directory
from controller.experiment import Experiment
from nodes.protocol import Chain, Outcome
from topologies.routes import Routes


class Outcomes:
    """Columns with a row for each request after the warm-up. A row starts out as failed."""

    def __init__(self, experiment: Experiment) -> None:
        self.object = experiment.trace.object[experiment.first_measured :].copy()
        """What the client got, which an offer can change."""
        self.server = np.full(len(self.object), -1, np.int32)
        self.outcome = np.full(len(self.object), Outcome.FAILED, np.int8)
        self.latency_s = np.full(len(self.object), np.nan, np.float32)
        self.download_s: Floats | None = None
        """From the request to its last byte. None where that is neither measured nor modelled."""
        self.extra_downloads = 0
        """The objects of accepted offers, beyond the first of each."""

    def time_downloads(self) -> Floats:
        """Start the column `download_s`, which costs memory that counted simulations save."""
        self.download_s = np.full(len(self.object), np.nan, np.float32)
        return self.download_s

    def note(self, row: int, key: int, server: int, outcome: int, latency_s: float) -> None:
        self.object[row] = key
        self.server[row] = server
        self.outcome[row] = outcome
        self.latency_s[row] = latency_s


class Path(NamedTuple):
    routes: Routes
    legs: tuple[tuple[int, int], ...]
    """(asker, asked) for each hop from the client to the node that served it."""
    index_server: int | None
    propagation_s: float
    """The delay of all the links crossed, there and back."""


class Paths(list[Path]):
    """The different ways that requests have gone, so that a request need only hold a number."""

    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._numbers: dict[tuple[Routes, int, Chain, int, int | None], int] = {}

    def number(self, site: int, chain: Chain, server: int, index_server: int | None) -> int:
        routes = self._directory.routes
        number = self._numbers.setdefault((routes, site, chain, server, index_server), len(self))
        if number == len(self):
            nodes = [node for node, _ in chain]
            nodes = nodes[: nodes.index(server) + 1]
            legs = tuple(zip([site, *nodes], nodes, strict=False))
            asked = legs if index_server is None else (*legs, (site, index_server))
            self.append(
                Path(routes, legs, index_server, sum(routes.round_trip_s(*leg) for leg in asked))
            )
        return number
