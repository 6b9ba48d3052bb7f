"""The experiments of the paper's section 6, and its claims."""

import numpy as np

from cdnbase.arrays import Floats
from testbed.reproduce.bundles import figures
from testbed.reproduce.bundles.settings import (
    ALPHAS,
    ALTRUISTS,
    DEFAULT,
    FACTORS,
    INTERVAL,
    LRU,
    ZIPF,
    A,
    B,
    Factor,
    SettingResult,
    cells,
)
from testbed.reproduce.bundles.traffic import traffic
from testbed.reproduce.claims import above, at_most, near
from testbed.reproduce.study import PAPERS, Study
from testbed.scenario.load import Scenario
from testbed.sweeps.table import Sweep

_ABOUT = 0.15
_QUICK = {"trace.days": 2}


@PAPERS.register("bundles")
def bundles(study: Study) -> None:
    """Content bundles and virtual local servers (Maki, Shinkuma and Takahashi, 2013)

    Gain is the share of weighted traffic that offers save, against the same peer-assisted network
    and the same requests without them. One setting changes at a time from the paper's Table 1.
    Error bars are 95% intervals over seeds.
    """
    examine(study, Scenario.load("bundles").set(_QUICK if study.quick else {}))


def examine(study: Study, scenario: Scenario) -> None:
    sweep = study.sweep("settings", scenario, cells=cells(), compute=traffic)
    _headlines(study, sweep)
    _threshold_and_policy(study, sweep)
    _workload(study, sweep)
    _computation(study, sweep)
    _table(study, sweep)


def _headlines(study: Study, sweep: Sweep) -> None:
    default = SettingResult(sweep)
    spared = 1 - default.value("origin_requests") / default.without_offers("origin_requests")
    note = (
        f"offers are taken with probability {default.value('offer_probability').mean():.2f}, and "
        f"until one is, a new article comes from the source. They spare {spared.mean():.0%} of "
        "the requests that went there."
    )
    study.claim("Gain at the defaults", 40, default.gain, near(40, _ABOUT), "%", note)
    settings = dict.fromkeys(f.setting(value) for f in FACTORS for value in f.values)
    gains = np.array([SettingResult(sweep, setting).gain for setting in settings])
    note = f"from {gains.mean(axis=1).min():.1f}% to {gains.mean(axis=1).max():.1f}%."
    claim = f"Mean gain over {len(settings)} settings of altruists, a, b and interval"
    study.claim(claim, 40, gains.mean(axis=0), near(40, _ABOUT), "%", note)
    for claim, paper, setting in (
        ("Gain with 1% altruists", 60.9, ALTRUISTS.setting(1)),
        ("Gain with an article every 10 min", 45.2, INTERVAL.setting(10)),
    ):
        study.claim(claim, paper, SettingResult(sweep, setting).gain, near(paper, _ABOUT), "%")


def _threshold_and_policy(study: Study, sweep: Sweep) -> None:
    fifo = [SettingResult(sweep, alpha=alpha) for alpha in ALPHAS]
    lru = [SettingResult(sweep, LRU, alpha=alpha) for alpha in ALPHAS]
    full = [SettingResult(sweep, strategy="bundles-full", alpha=alpha) for alpha in ALPHAS]
    low, high, span = fifo[0], fifo[-1], f"{ALPHAS[0]} to {ALPHAS[-1]}"
    _positive(study, f"Gain rises as alpha goes from {span}", high.gain - low.gain, "points")
    for claim, name, unit in (
        ("T shortens", "period_requests", "requests"),
        ("Bundles shrink", "bundle_size", "objects"),
    ):
        fall = low.value(name) - high.value(name)
        _positive(study, f"{claim} as alpha goes from {span}", fall, unit)
    gaps = [abs(one.gain - other.gain) for one, other in zip(fifo, lru, strict=True)]
    claim = "LRU gains as FIFO does: largest gap over alpha"
    study.claim(claim, "none", np.max(gaps, axis=0), at_most(2), "points")

    pairs = list(zip(fifo, full, strict=True))
    lead = np.min([new.gain - old.gain for new, old in pairs], axis=0)
    _positive(study, "Gain is above the earlier algorithm's: least lead", lead, "points")
    for claim, name, unit in (
        ("Bundles are larger", "bundle_size", "objects"),
        ("Offers are likelier", "offer_probability", ""),
    ):
        lead = np.min([new.value(name) - old.value(name) for new, old in pairs], axis=0)
        _positive(study, f"{claim} than the earlier algorithm's: least lead", lead, unit)

    study.section("Threshold, policy and the earlier algorithm")
    caption = "Gain and bundles against the threshold (the paper's figures 11 and 13)."
    study.figure("alpha", figures.against_alpha(sweep), caption)
    caption = "The mean request probability of an offer, and the mean period (figure 12)."
    study.figure("offers", figures.offers(sweep), caption)


def _workload(study: Study, sweep: Sweep) -> None:
    for factor, claim in ((ALTRUISTS, "more altruists"), (INTERVAL, "a longer interval")):
        steps = -np.diff(list(_gains(sweep, factor).values()), axis=0)
        _positive(study, f"Gain falls with {claim}: least step", steps.min(axis=0), "points")
    for factor, peak in ((A, 0.8), (B, 0.2)):
        gains = _gains(sweep, factor)
        means = {value: gain.mean() for value, gain in gains.items()}
        best = max(means, key=means.__getitem__)
        lead = gains.pop(peak) - np.max(list(gains.values()), axis=0)
        note = f"ours is highest at {factor.name} = {best:g} of {list(factor.values)}."
        claim = f"Gain peaks at {factor.name} = {peak}: lead over the rest"
        _positive(study, claim, lead, "points", note)
    zipf = SettingResult(sweep, ZIPF)
    claim = "Gain under Zipf, as a share of the default's"
    study.claim(
        claim, "much smaller", 100 * zipf.gain / SettingResult(sweep).gain, at_most(50), "%"
    )

    study.section("Altruists and workload")
    caption = "Against the share of altruists and the article interval (figures 14 and 16)."
    study.figure("altruists-interval", figures.against(sweep, (ALTRUISTS, INTERVAL)), caption)
    caption = "Against the law's parameters (figure 15). A higher a or a lower b flattens the law."
    study.figure("popularity", figures.against(sweep, (A, B), zipf), caption)


def _computation(study: Study, sweep: Sweep) -> None:
    virtual, full = SettingResult(sweep), SettingResult(sweep, strategy="bundles-full")
    for claim, name in (
        ("Virtual servers follow fewer cache changes", "cache_changes_followed"),
        ("Virtual servers hold fewer entries", "state_entries"),
    ):
        theirs, ours = full.value(name), virtual.value(name)
        note = f"{ours.mean():,.0f} against {theirs.mean():,.0f} for the caches of all clients."
        study.claim(claim, "fewer", theirs / ours, above(1), "times", note)


def _table(study: Study, sweep: Sweep) -> None:
    import polars as pl

    outcomes = [SettingResult(sweep, DEFAULT, "bundles-full", alpha) for alpha in ALPHAS]
    outcomes += [
        SettingResult(sweep, setting, alpha=a) for setting in (DEFAULT, LRU) for a in ALPHAS
    ]
    settings = [str(cell.columns["setting"]) for cell in sweep.cells]
    outcomes += [
        SettingResult(sweep, setting) for setting in settings if setting not in (DEFAULT, LRU)
    ]
    names = ("bundles_taken", "offer_probability", "period_requests", *figures.SOURCES)
    rows = [
        {"setting": outcome.setting, "strategy": outcome.strategy, "alpha": outcome.alpha}
        | {"gain_percent": outcome.gain.mean()}
        | {name: outcome.value(name).mean() for name in (*names, "bundle_kept")}
        for outcome in outcomes
    ]
    study.section("Every setting")
    study.table("gains", pl.DataFrame(rows), "Means over seeds.")


def _gains(sweep: Sweep, factor: Factor) -> dict[float, Floats]:
    return {value: SettingResult(sweep, factor.setting(value)).gain for value in factor.values}


def _positive(study: Study, claim: str, values: Floats, unit: str, note: str = "") -> None:
    study.claim(claim, "above 0", values, above(0), unit, note)
