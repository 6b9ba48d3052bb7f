"""How each measured request ended."""

import numpy as np

from controller.experiment import Experiment
from nodes.protocol import Outcome


class Outcomes:
    """Columns with a row for each request after the warm-up. A row starts out as failed."""

    def __init__(self, experiment: Experiment) -> None:
        self.object = experiment.trace.object[experiment.first_measured :].copy()
        """What the client got, which an offer can change."""
        self.server = np.full(len(self.object), -1, np.int32)
        self.outcome = np.full(len(self.object), Outcome.FAILED, np.int8)
        self.latency_s = np.full(len(self.object), np.nan, np.float32)
        self.extra_downloads = 0
        """The objects of accepted offers, beyond the first of each."""

    def note(self, row: int, key: int, server: int, outcome: int, latency_s: float) -> None:
        self.object[row] = key
        self.server[row] = server
        self.outcome[row] = outcome
        self.latency_s[row] = latency_s
