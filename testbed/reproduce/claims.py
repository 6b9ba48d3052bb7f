"""A paper's claim beside our figure, and the rules that say whether it holds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from testbed.report.formatting import number
from testbed.sweeps.estimate import Estimate


class Rule(NamedTuple):
    """A test of our estimate, and the words that tell readers what it is."""

    text: str
    test: Callable[[Estimate], bool]


def near(value: float, share: float) -> Rule:
    """For "about": the mean lies within this share of the paper's value."""
    text = f"mean within {100 * share:g}% of {value:g}"
    return Rule(text, lambda ours: abs(ours.mean - value) <= share * abs(value))


def between(low: float, high: float) -> Rule:
    return Rule(f"mean from {low:g} to {high:g}", lambda ours: low <= ours.mean <= high)


def at_least(value: float) -> Rule:
    return Rule(f"mean at least {value:g}", lambda ours: ours.mean >= value)


def at_most(value: float) -> Rule:
    return Rule(f"mean at most {value:g}", lambda ours: ours.mean <= value)


def above(value: float) -> Rule:
    """For "more than": the whole interval lies above, or the one value if there is one seed."""
    return Rule(f"interval above {value:g}", lambda ours: _ends(ours)[0] > value)


def below(value: float) -> Rule:
    return Rule(f"interval below {value:g}", lambda ours: _ends(ours)[1] < value)


def _ends(ours: Estimate) -> tuple[float, float]:
    return (
        (ours.mean, ours.mean) if ours.low is None or ours.high is None else (ours.low, ours.high)
    )


@dataclass(frozen=True)
class Claim:
    claim: str
    paper: float | str
    ours: Estimate
    rule: Rule
    unit: str = ""
    note: str = ""

    @property
    def holds(self) -> bool:
        return bool(self.rule.test(self.ours))

    def as_json(self) -> dict[str, Any]:
        ours = self.ours
        return {
            "claim": self.claim,
            "paper": self.paper,
            "ours": ours.mean,
            "interval": None if ours.low is None else [ours.low, ours.high],
            "holds": self.holds,
            "rule": self.rule.text,
            "seeds": ours.seeds,
            "unit": self.unit,
            "note": self.note,
        }

    def as_row(self) -> list[str]:
        """The text under `COLUMNS`."""
        ours, unit = self.ours, self.unit if self.unit in ("", "%") else f" {self.unit}"
        paper = self.paper if isinstance(self.paper, str) else number(self.paper) + unit
        interval = "-" if ours.low is None else f"{number(ours.low)} to {number(ours.high)}"
        return [
            self.claim,
            paper,
            number(ours.mean) + unit,
            interval,
            "yes" if self.holds else "NO",
        ]


COLUMNS = ("claim", "paper", "ours", "95% interval", "holds")
