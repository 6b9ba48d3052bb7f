"""The top of a report: the strategies side by side, and all that qualifies the comparison."""

from collections.abc import Callable

from testbed.report import bars, formatting
from testbed.report.page import Page, TableCell
from testbed.report.view import RunSummary, View, mark

_SHOWN_ELSEWHERE = {
    *("requests", "failed", "hits", "hit_ratio", "byte_hit_ratio", "cost", "normalised_cost"),
    *("push_cost", "lower_bound", "round_trip_error_ms"),
}


def add_warnings(page: Page, view: View) -> None:
    lines = []
    for run in view.runs:
        if run["failed"]:
            causes = formatting.failure_causes(run)
            page.banner(
                f"{run['strategy']} ({run['engine']}): {run['failed']:,} of {run['requests']:,} "
                f"requests failed, and add nothing to its cost or latency: {causes}.",
                "bad",
            )
        lines += [f"{run['strategy']}: {text}" for text in run["warnings"]]
    for line in dict.fromkeys(lines):
        page.banner(line, "warn")


def add_answer(page: Page, view: View) -> None:
    runs = view.shown
    page.section("Strategies")
    page.text(_headline(runs))
    p95 = [run["latency_ms"]["p95"] for run in runs]
    costs, pushes, hits = ([run[key] for run in runs] for key in ("cost", "push_cost", "hit_ratio"))
    dearest = max(costs + pushes)
    panels = [
        bars.Panel(
            "Delivery cost", costs, [formatting.brief(cost) for cost in costs], full=dearest
        ),
        bars.Panel("Push cost", pushes, [formatting.brief(cost) for cost in pushes], full=dearest),
        bars.Panel("Hit ratio", hits, [f"{ratio:.1%}" for ratio in hits]),
        bars.Panel(
            "Latency, p95" if not any(map(mark, runs)) else f"p95 ({formatting.UNSOUND} not sound)",
            [value or 0 for value in p95],
            [
                "-" if value is None else f"{value:,.{1 if value >= 1 else 3}f} ms{mark(run)}"
                for run, value in zip(runs, p95, strict=True)
            ],
        ),
    ]
    caption = f"{view.engine.capitalize()} runs. The two costs share a scale."
    if any(map(mark, runs)):
        caption += f" {formatting.UNSOUND} Not sound: the host added to this latency."
    page.figure("strategies", bars.draw(view.labels, panels, 4), caption)
    add_table(page, view)


def add_table(page: Page, view: View) -> None:
    columns: dict[str, Callable[[RunSummary], str | TableCell]] = {
        "strategy": lambda run: run["strategy"],
        "engine": lambda run: run["engine"],
        "delivery cost": lambda run: formatting.number(run["cost"]),
        "against no caches": lambda run: formatting.share(run["normalised_cost"]),
        "push cost": lambda run: formatting.number(run["push_cost"]),
        "hit ratio": lambda run: formatting.share(run["hit_ratio"]),
        "byte hit ratio": lambda run: formatting.share(run["byte_hit_ratio"]),
        "p50 ms": lambda run: latency_cell(run, run["latency_ms"]["p50"]),
        "p95 ms": lambda run: latency_cell(run, run["latency_ms"]["p95"]),
    }
    if any(run["failed"] for run in view.runs):
        columns["failed"] = lambda run: TableCell(
            f"{run['failed']:,}", "bad" if run["failed"] else None
        )
    page.table(
        list(columns), ([cell(run) for cell in columns.values()] for run in view.runs), left=2
    )
    page.bullets(_bound(run) for run in view.shown if run.get("lower_bound") is not None)


def add_further_figures(page: Page, view: View) -> None:
    page.section("Further figures")
    page.text("Names are those of summary.json. The last rows are the strategies' own, if any.")
    for engine in reversed(view.engines):
        runs = view.of(engine)
        names = dict.fromkeys(
            name
            for run in runs
            for name, value in run.items()
            if isinstance(value, int | float) and name not in _SHOWN_ELSEWHERE
        )
        rows = [[name, *(_metric_cell(run, name) for run in runs)] for name in names]
        rows += [
            [name, *(formatting.number(run["figures"].get(name)) for run in runs)]
            for name in dict.fromkeys(name for run in runs for name in run["figures"])
        ]
        fold = "" if engine == view.engine else f"The same, {engine}"
        page.table([engine, *(run["strategy"] for run in runs)], rows, fold=fold)


def latency_cell(run: RunSummary, value_ms: float | None) -> TableCell:
    if value_ms is None:
        return TableCell("-")
    return TableCell(
        f"{value_ms:,.{2 if value_ms >= 1 else 3}f}{mark(run)}", "warn" if mark(run) else None
    )


def _metric_cell(run: RunSummary, name: str) -> str | TableCell:
    timed = "latency" in name or name.endswith("_ms")
    return latency_cell(run, run.get(name)) if timed else formatting.number(run.get(name))


def _headline(runs: list[RunSummary]) -> str:
    # Losing requests is a cheap way to lower cost, so only those that lost fewest are ranked.
    fewest = min(run["failed"] for run in runs)
    ranked = [run for run in runs if run["failed"] == fewest]
    best = _cheapest(ranked, lambda run: run["cost"])
    part = best[0]["normalised_cost"]
    cost = formatting.number(best[0]["cost"])
    cost += "" if part is None else f", or {part:.1%} of the cost without caches"
    if len(runs) == 1:
        return f"Delivery under {_names(best)} costs {cost}."
    among = "" if ranked == runs else " Strategies that failed more requests are not ranked."
    text = f"Delivery costs least under {_names(best)}: {cost}."
    with_pushes = _cheapest(ranked, lambda run: run["cost"] + run["push_cost"])
    if with_pushes != best:
        total = formatting.number(with_pushes[0]["cost"] + with_pushes[0]["push_cost"])
        text += f" With pushes counted, the least is {total}, under {_names(with_pushes)}."
    return text + among


def _cheapest(runs: list[RunSummary], cost: Callable[[RunSummary], float]) -> list[RunSummary]:
    least = min(map(cost, runs))
    return [run for run in runs if cost(run) <= least * (1 + 1e-9)]


def _names(runs: list[RunSummary]) -> str:
    return " and ".join(run["strategy"] for run in runs)


def _bound(run: RunSummary) -> str:
    bound, cost = run["lower_bound"], run["cost"]
    text = f"{run['strategy']} proves a lower bound of {formatting.number(bound)} on delivery cost"
    if bound <= 0:
        return f"{text}."
    side = "below" if cost < bound * (1 - 1e-9) else "above"
    return f"{text}; its own cost is {abs(cost / bound - 1):.2%} {side} that."
