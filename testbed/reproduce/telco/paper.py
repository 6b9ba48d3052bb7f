"""The experiments of the paper's section VI, and the question that it leaves out."""

from typing import Any

import polars as pl

from cdnbase.arrays import Floats
from testbed.reproduce.claims import above, at_most, below, near
from testbed.reproduce.study import PAPERS, Study
from testbed.reproduce.telco import figures
from testbed.reproduce.telco.runs import PERIODS, Runs
from testbed.scenario.load import Scenario

FULL = {"topology": "orange", "trace": {"generator": "vod"}, "warmup": "7d"}
ACCURACIES = (0.0, 0.4, 0.8)
PAID_DAYS = 3

_LRU = {"name": "cooperative-groups", "label": "LRU"}
_CHEAPEST_LRU = {"name": "cooperative", "label": "LRU by cost"}
# The paper's encoding fills every slot, so ours are filled too.
_REAL = {"name": "optimal", "label": "Real-Opt", "fill": True}
_PERFECT = _REAL | {"label": "Perf-Opt", "forecast": "oracle"}
_GENETIC = {"name": "genetic", "population": 40, "generations": 15, "demes": 2, "workers": 1}


@PAPERS.register("telco")
def telco(study: Study) -> None:
    """Li and Simon, "In a Telco-CDN, Pushing Content Makes Sense" (2013)

    Neither the paper's trace nor its map is public. Ours are a generator fitted to its totals and
    a reconstruction, so sizes of effects can differ from the paper's.

    Perf-Opt is the optimal placement for the true requests, and Real-Opt that for the week of
    warm-up. Both come from `optimal`, which proves its gap, and not from the genetic algorithm.
    """
    experiments(study, scaled(0.04) if study.quick else Scenario.load(FULL))


def scaled(share: float) -> Scenario:
    """The paper's set-up with a share of its requests, videos, users, storage and sessions."""
    sizes = {"trace.requests": 728_931, "trace.videos": 21_385, "trace.users": 22_305}
    changes = {key: round(size * share) for key, size in sizes.items()}
    storage = {"topology.storage": f"{round(5000 * share)} objects"}
    return Scenario.load(FULL).set(changes | storage | {"topology.sessions": round(1000 * share)})


def experiments(study: Study, scenario: Scenario) -> None:
    runs = Runs(study, scenario)
    runs.add("week", 7, [_REAL, "proportional", "random-placement", _LRU, _CHEAPEST_LRU])
    for days in PERIODS:
        runs.add(f"perfect-{days}d", days, [_PERFECT | {"label": f"Perf-Opt {days}"}])
    periods(study, runs)
    links(study, runs)
    accuracy(study, runs)
    paid_pushes(study, runs)


def periods(study: Study, runs: Runs) -> None:
    runs.add("genetic", 1, [_GENETIC | {"label": "genetic", "forecast": "oracle"}])
    for label in ("Perf-Opt", "Real-Opt"):
        share = runs.cost(label, 1) / runs.cost("LRU", 1)
        note = "The paper has push 1.8 times cheaper. Pushes are not paid for."
        study.claim(f"One day: cost of {label} / LRU", 0.56, share, at_most(0.56), note=note)
    hits = runs.total("Perf-Opt", "hits", 1) / runs.total("LRU", "hits", 1)
    note = "LRU misses a video once in each cooperation group, and a perfect forecast need not."
    study.claim("One day: hits of Perf-Opt / LRU", "about 1", hits, near(1, 0.05), note=note)
    for label in ("proportional", "random-placement"):
        share = runs.cost("Real-Opt", 1) / runs.cost(label, 1)
        study.claim(f"One day: cost of Real-Opt / {label}", "below 1", share, below(1))
    ageing = runs.cost("Real-Opt", 7) / runs.cost("Real-Opt", 1)
    study.claim("Real-Opt: cost over 7 days / over 1", "almost 2", ageing, near(2, 0.25))

    study.section("Test periods")
    labels = ("Perf-Opt", "Real-Opt", "LRU", "LRU by cost", "proportional", "random-placement")
    rows = [
        [label, *(runs.cost(label, d).mean() for d in PERIODS), runs.hit_ratio(label, 1).mean()]
        for label in labels
    ]
    caption = (
        "Each placement is made once, at the start (the paper's figures 6 and 7a). LRU asks its "
        "cooperation group, nearest first; LRU by cost asks the cheapest copy anywhere."
    )
    study.figure("periods", figures.periods(runs, labels), caption)
    columns = ["strategy", *(f"cost %, {days} d" for days in PERIODS), "hit ratio, 1 d"]
    _table(study, "periods", columns, rows, "Means over the seeds.")
    solved = ["Real-Opt", *(f"Perf-Opt {days}" for days in PERIODS)]
    gap = max(runs.figure(label, "gap").max() for label in solved)
    generations = runs.figure("genetic", "generations").mean()
    study.text(
        f"Every optimal placement here is proven within {100 * gap:.2f}% of the optimum for its "
        f"forecast. With the true requests of one day, {generations:.0f} generations of "
        f"{_GENETIC['population']} take the genetic algorithm to a cost of "
        f"{runs.cost('genetic', 1).mean():.3g}%, and optimal reaches "
        f"{runs.cost('Perf-Opt', 1).mean():.3g}%. The paper ran about 350 generations of 500."
    )


def links(study: Study, runs: Runs) -> None:
    def against_lru(name: str) -> Floats:
        return runs.total("Perf-Opt", name, 7) / runs.total("LRU", name, 7)

    troubled = against_lru("low-priority")
    study.claim("Low-priority links: Perf-Opt / LRU", "far below 1", troubled, at_most(0.5))
    study.claim("Internal links: Perf-Opt / LRU", "above 1", against_lru("internal"), above(1))
    push, pull = (runs.figure(label, "hourly_utilisation") for label in ("Perf-Opt 7", "LRU"))
    busy = push.mean(axis=1) / pull.mean(axis=1)
    study.claim("Repository utilisation: Perf-Opt / LRU", "about 1", busy, near(1, 0.1))

    study.section("Links and repositories")
    caption = "Sessions on each class of link, counted once for each link (figures 7b and 7c)."
    study.figure("link-classes", figures.link_classes(runs), caption)

    peaks = [runs.figure(label, "peak_utilisation").max() for label in ("Perf-Opt 7", "LRU")]
    caption = (
        "All repositories together, on the hour (figure 8). The busiest one reaches "
        f"{peaks[0]:.0%} under Perf-Opt and {peaks[1]:.0%} under LRU."
    )
    study.figure("utilisation", figures.utilisation(push, pull), caption)


def accuracy(study: Study, runs: Runs) -> None:
    kinds, perfect = ("videos", "users"), runs.cost("Perf-Opt", 1)
    forecasts = [{"name": "accuracy", "a": a, "substitute": k} for k in kinds for a in ACCURACIES]
    noisy = [_REAL | {"label": f"{f['substitute']} {f['a']}", "forecast": f} for f in forecasts]
    runs.add("accuracy", 1, noisy)
    videos, users = ([*(runs.cost(f"{k} {a}", 1) for a in ACCURACIES), perfect] for k in kinds)
    note = "The paper's doubling, upside down, because a perfect forecast can cost nothing."
    doubling = perfect / videos[0]
    study.claim("Cost with right videos / all wrong", 0.5, doubling, near(0.5, 0.25), note=note)
    harm = (users[0] - perfect) / (videos[0] - perfect)
    study.claim("Added cost: wrong users / wrong videos", "marginal", harm, at_most(0.1))

    study.section("Forecast accuracy")
    drawn = figures.accuracy((*ACCURACIES, 1), dict(zip(kinds, (videos, users), strict=True)))
    study.figure("accuracy", drawn, "The optimal placement for one test day (figure 5).")


def paid_pushes(study: Study, runs: Runs) -> None:
    daily: list[dict[str, Any]] = [
        {"name": "optimal", "label": "oracle, pushes ignored", "forecast": "oracle"},
        {"name": "optimal", "label": "oracle, pushes priced", "forecast": "oracle"}
        | {"push_weight": 1},
        {"name": "optimal", "label": "history, pushes priced", "push_weight": 1},
    ]
    runs.add("paid", PAID_DAYS, daily, slot="1d")
    rows, totals = [], {}
    for label in [*(entry["label"] for entry in daily), "LRU", "LRU by cost"]:
        delivery, pushes, baseline = (
            runs.total(label, name, PAID_DAYS, skip=1) for name in ("cost", "push_cost", "baseline")
        )
        first = runs.total(label, "push_cost", 1) / runs.total(label, "baseline", 1)
        totals[label] = (delivery + pushes) / baseline
        shares = (delivery / baseline, pushes / baseline, totals[label], first)
        rows.append([label, *(100 * float(share.mean()) for share in shares)])
    for forecast in ("oracle", "history"):
        share = totals[f"{forecast}, pushes priced"] / totals["LRU"]
        rival = (totals[f"{forecast}, pushes priced"] / totals["LRU by cost"]).mean()
        note = f"Against LRU by cost, which asks the cheapest copy anywhere, it is {rival:.2f}."
        claim = f"Pushes paid for, {forecast}: cost / LRU"
        study.claim(claim, "not asked", share, below(1), note=note)

    study.section("Does push still win once its transfers are paid for?")
    caption = (
        f"Test days 2 to {PAID_DAYS}, with a new plan each day. Every new replica comes from the "
        "PoP. The first day fills empty caches, which LRU does in the warm-up, so it is left out."
    )
    study.figure("paid-pushes", figures.paid_pushes(rows), caption)
    columns = ["strategy", "delivery %", "pushes %", "total %", "first day's pushes %"]
    _table(study, "paid-pushes", columns, rows, "Means, against the same days without caches.")


def _table(study: Study, name: str, columns: list[str], rows: list[Any], caption: str) -> None:
    study.table(name, pl.DataFrame(rows, columns, orient="row"), caption)
