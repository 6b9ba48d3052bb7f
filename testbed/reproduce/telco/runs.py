"""The reproduction's runs, and their figures over any test period."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cdnbase.arrays import Floats
from testbed.reproduce.study import Study
from testbed.reproduce.telco.measures import by_day
from testbed.scenario.load import Scenario

PERIODS = (1, 3, 5, 7)
"""The lengths of the test period, in days."""


class Runs:
    """Figures by strategy label, as `[seed, day]`. One seed gives all strategies one trace."""

    def __init__(self, study: Study, scenario: Scenario) -> None:
        self._study, self._scenario = study, scenario
        self._rows: dict[str, list[Mapping[str, Any]]] = {}

    def add(self, name: str, days: int, strategies: Sequence[Any], **changes: Any) -> None:
        changes |= {"trace.end": f"{7 + days}d", "strategies": list(strategies)}
        sweep = self._study.sweep(name, self._scenario.set(changes), measure=by_day)
        for row in sweep.runs.sort("seed").iter_rows(named=True):
            self._rows.setdefault(row["strategy"], []).append(row)

    def figure(self, label: str, name: str) -> Floats:
        return np.array([row[name] for row in self._rows[label]], float)

    def total(self, label: str, name: str, days: int, skip: int = 0) -> Floats:
        """A sum over a test period. Only Perf-Opt plans differently for each length of it."""
        label = f"{label} {days}" if label == "Perf-Opt" else label
        total: Floats = self.figure(label, f"daily_{name}")[:, skip:days].sum(axis=1)
        return total

    def cost(self, label: str, days: int) -> Floats:
        return 100 * self.total(label, "cost", days) / self.total(label, "baseline", days)

    def hit_ratio(self, label: str, days: int) -> Floats:
        return self.total(label, "hits", days) / self.total(label, "requests", days)
