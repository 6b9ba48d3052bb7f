"""The reproduction's runs under each reading, and their figures over any test period."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cdnbase.arrays import Floats
from testbed.reproduce.claims import Reading
from testbed.reproduce.study import Study
from testbed.reproduce.telco.measures import by_day
from testbed.scenario.load import Scenario

PERIODS = (1, 3, 5, 7)
"""The lengths of the test period, in days."""
PERFECT_PERIODS = (1, 7)
"""Those that the claims need of Perf-Opt, which takes a plan and a run for each."""

GROUPS, CHEAPEST = Reading("cooperation groups for both"), Reading("cheapest copy for both")
_ROUTING: dict[Reading, tuple[dict[str, Any], dict[str, Any]]] = {
    GROUPS: ({"groups": True}, {"name": "cooperative-groups"}),
    CHEAPEST: ({}, {"name": "cooperative"}),
}
"""What each reading adds to a push strategy, and its LRU."""


class Figures(NamedTuple):
    """One reading's figures by label, as `[seed, day]`. A seed gives all strategies one trace."""

    rows: dict[str, list[Mapping[str, Any]]]

    def figure(self, label: str, name: str) -> Floats:
        return np.array([row[name] for row in self.rows[label]], float)

    def total(self, label: str, name: str, days: int, skip: int = 0) -> Floats:
        """A sum over a test period. Only Perf-Opt plans differently for each length of it."""
        label = f"{label} {days}" if label.startswith("Perf-Opt") else label
        total: Floats = self.figure(label, f"daily_{name}")[:, skip:days].sum(axis=1)
        return total

    def cost(self, label: str, days: int) -> Floats:
        return 100 * self.total(label, "cost", days) / self.total(label, "baseline", days)

    def hit_ratio(self, label: str, days: int) -> Floats:
        return self.total(label, "hits", days) / self.total(label, "requests", days)

    def against_lru(self, label: str, name: str, days: int) -> Floats:
        return self.total(label, name, days) / self.total("LRU", name, days)


class Runs:
    """Runs every strategy under both readings, so that push and LRU always share a routing rule."""

    def __init__(self, study: Study, scenario: Scenario) -> None:
        self._study, self._scenario = study, scenario
        self.under = {reading: Figures({}) for reading in _ROUTING}

    def add(
        self,
        name: str,
        days: int,
        pushing: Mapping[str, Mapping[str, Any]],
        with_lru: bool = False,
        **changes: Any,
    ) -> None:
        """`pushing` has each push strategy by its label."""
        strategies, homes = [], {}
        for reading, (push, lru) in _ROUTING.items():
            entries = {label: {**entry, **push} for label, entry in pushing.items()}
            for label, entry in (entries | ({"LRU": lru} if with_lru else {})).items():
                strategies.append(entry | {"label": f"{label}, {reading}"})
                homes[strategies[-1]["label"]] = self.under[reading].rows.setdefault(label, [])
        changes |= {"trace.end": f"{7 + days}d", "strategies": strategies}
        sweep = self._study.sweep(name, self._scenario.set(changes), measure=by_day)
        for row in sweep.runs.sort("seed").iter_rows(named=True):
            homes[row["strategy"]].append(row)


def periods_of(label: str) -> Sequence[int]:
    return PERFECT_PERIODS if label.startswith("Perf-Opt") else PERIODS
