"""The paper's claims, each under both readings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cdnbase.arrays import Floats
from testbed.reproduce.bundles.settings import (
    ALPHAS,
    ALTRUISTS,
    EARLIER,
    FACTORS,
    INTERVAL,
    LRU,
    PAID,
    READINGS,
    ZIPF,
    A,
    B,
    Factor,
    SettingResult,
)
from testbed.reproduce.claims import Rule, about, above, at_most, between, near
from testbed.reproduce.study import Study
from testbed.sweeps.table import Sweep

_Figure = Callable[[SettingResult], Floats]
"""Our figure for each seed, from the default setting under one reading."""
_GAIN = "gain"


@dataclass(frozen=True)
class ClaimChecks:
    study: Study
    sweep: Sweep

    def every_claim(self) -> None:
        self._headlines()
        self._consistency()
        self._threshold_and_policy()
        self._workload()
        self._computation()

    def _headlines(self) -> None:
        gains = {
            reading._replace(name=f"{reading.name}, {where}"): gain
            for reading in READINGS
            for usual in [SettingResult(self.sweep, reading)]
            for where, gain in (("defaults", usual.gain), ("mean of settings", _mean_gain(usual)))
        }
        note = "The paper's conclusion names no setting. The mean is over the values that we vary."
        self.study.claim("Gain", 40, gains, about(40), "%", note)
        for claim, paper, setting in (
            ("Gain with 1% altruists", 60.9, ALTRUISTS.setting(1)),
            ("Gain with an article every 10 min", 45.2, INTERVAL.setting(10)),
        ):
            self._claim(claim, paper, partial(_gain_at, setting), about(paper), "%")

    def _consistency(self) -> None:
        """The three statements that the self-consistent reading was chosen to meet."""
        self._claim(
            "Gain with B1 for B'1, over that with B0",
            "the same",
            lambda usual: usual.but(strategy=PAID).gain / usual.gain,
            near(1, 0.05),
        )
        self._claim(
            "A bundle's downloads from within the domain",
            "none is named",
            lambda usual: 100 * usual.value("bundle_from_domain") / usual.value("bundle_size"),
            at_most(5),
            "%",
        )
        shrink = partial(_least_fall, "bundle_size", ALTRUISTS)
        self._positive("Bundles shrink with more altruists: least step", shrink, "objects")

    def _threshold_and_policy(self) -> None:
        for claim, name, sign, unit in (
            ("Gain rises", _GAIN, 1, "points"),
            ("T shortens", "period_requests", -1, "requests"),
            ("Bundles shrink", "bundle_size", -1, "objects"),
        ):
            claim += f" as alpha goes from {ALPHAS[0]} to {ALPHAS[-1]}"
            self._positive(claim, partial(_change_with_alpha, name, sign), unit)
        claim = "LRU gains as FIFO does: largest gap over alpha"
        self._claim(claim, "none", _policy_gap, at_most(2), "points")
        for claim, name, unit in (
            ("Gain is higher", _GAIN, "points"),
            ("Bundles are larger", "bundle_size", "objects"),
            ("Offers are likelier", "offer_probability", ""),
        ):
            claim += " than the earlier algorithm's: mean lead"
            self._positive(claim, partial(_lead_over_earlier, name), unit)

    def _workload(self) -> None:
        for factor, more in ((ALTRUISTS, "more altruists"), (INTERVAL, "a longer interval")):
            fall = partial(_least_fall, _GAIN, factor)
            self._positive(f"Gain falls with {more}: least step", fall, "points")
        for factor, peak in ((A, 0.8), (B, 0.2)):
            claim = f"Gain peaks at {factor.name} = {peak}: lead over the rest"
            self._positive(claim, partial(_lead_at, factor, peak), "points")
        self._claim(
            "Gain under Zipf, as a share of the default's",
            "much smaller",
            lambda usual: 100 * usual.but(setting=ZIPF).gain / usual.gain,
            between(0, 50),
            "%",
        )

    def _computation(self) -> None:
        for claim, name in (
            ("Virtual servers follow fewer cache changes", "cache_changes_followed"),
            ("Virtual servers hold fewer entries", "state_entries"),
        ):
            self._claim(claim, "fewer", partial(_earlier_over_ours, name), above(1), "times")

    def _claim(
        self, claim: str, paper: float | str, figure: _Figure, rule: Rule, unit: str = ""
    ) -> None:
        readings = {reading: figure(SettingResult(self.sweep, reading)) for reading in READINGS}
        self.study.claim(claim, paper, readings, rule, unit)

    def _positive(self, claim: str, figure: _Figure, unit: str) -> None:
        self._claim(claim, "above 0", figure, above(0), unit)


def _values(name: str, results: list[SettingResult]) -> Floats:
    """A row for each result, and a column for each seed."""
    return np.array([result.gain if name == _GAIN else result.value(name) for result in results])


def _gain_at(setting: str, usual: SettingResult) -> Floats:
    return usual.but(setting=setting).gain


def _mean_gain(usual: SettingResult) -> Floats:
    settings = {result.setting: result for factor in FACTORS for result in usual.along(factor)}
    mean: Floats = _values(_GAIN, list(settings.values())).mean(axis=0)
    return mean


def _least_fall(name: str, factor: Factor, usual: SettingResult) -> Floats:
    least: Floats = -np.diff(_values(name, usual.along(factor)), axis=0).max(axis=0)
    return least


def _change_with_alpha(name: str, sign: int, usual: SettingResult) -> Floats:
    values = _values(name, usual.by_alpha())
    change: Floats = sign * (values[-1] - values[0])
    return change


def _policy_gap(usual: SettingResult) -> Floats:
    gaps = _values(_GAIN, usual.by_alpha()) - _values(_GAIN, usual.by_alpha(setting=LRU))
    largest: Floats = np.abs(gaps).max(axis=0)
    return largest


def _lead_over_earlier(name: str, usual: SettingResult) -> Floats:
    """Over alpha. The paper says that its algorithm leads on the whole, not at every alpha."""
    leads = _values(name, usual.by_alpha()) - _values(name, usual.by_alpha(strategy=EARLIER))
    mean: Floats = leads.mean(axis=0)
    return mean


def _lead_at(factor: Factor, peak: float, usual: SettingResult) -> Floats:
    gains, at = _values(_GAIN, usual.along(factor)), factor.values.index(peak)
    lead: Floats = gains[at] - np.delete(gains, at, axis=0).max(axis=0)
    return lead


def _earlier_over_ours(name: str, usual: SettingResult) -> Floats:
    return usual.but(strategy=EARLIER).value(name) / usual.value(name)
