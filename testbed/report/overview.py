"""The top of a report: the strategies side by side, and all that qualifies the comparison."""

from collections import defaultdict
from collections.abc import Callable

from testbed.report import bars, formatting, style
from testbed.report.page import Bar, Page, TableCell
from testbed.report.run_table import ranked, run_table
from testbed.report.view import RunSummary, View, mark, rank, total_cost
from testbed.results.stored import flatten

_SHOWN_ELSEWHERE = {
    *("requests", "failed", "hits", "hit_ratio", "byte_hit_ratio", "cost", "normalised_cost"),
    *("push_cost", "lower_bound", "round_trip_error_ms", "total_cost", "timed"),
    *("peak_utilisation", "throughput_bps", "monthly_bill", "monthly_volume_cost"),
    "no_cache_cost",
}


def add_warnings(page: Page, view: View) -> None:
    if lost := [run for run in view.runs if run["failed"]]:
        page.banner(
            "Requests failed. They add nothing to a strategy's cost or latency.",
            "bad",
            (
                f"{run['strategy']} ({run['engine']}): {run['failed']:,} of {run['requests']:,} "
                f"requests failed: {formatting.failure_causes(run)}."
                for run in lost
            ),
        )
    warned: dict[str, dict[str, None]] = defaultdict(dict)
    for run in view.runs:
        for text in run["warnings"]:
            warned[text][run["strategy"]] = None
    lines = [f"{formatting.some([*names])}: {text}" for text, names in warned.items()]
    if len(lines) > 2:
        page.banner("Warnings:", "warn", lines)
    for line in lines * (len(lines) <= 2):
        page.banner(line, "warn")


def add_ranking(page: Page, view: View) -> None:
    runs = sorted(view.shown, key=rank)
    colours = [style.colour(view.strategies.index(run["strategy"])) for run in runs]
    page.section("Ranking", titled=False)
    page.text(_headline(runs) + f" {formatting.VIDEO_COSTS}" * ("video" in runs[0]))
    panels = _panels(runs)
    rows: list[list[str | TableCell]] = [[run["strategy"]] for run in runs]
    for panel in panels:
        further = panel.further or [0.0] * len(runs)
        full = panel.full or max(map(sum, zip(panel.values, further, strict=True))) or 1
        for n, (row, text) in enumerate(zip(rows, panel.texts, strict=True)):
            bar = Bar(panel.values[n] / full, further[n] / full, colours[n])
            row.append(TableCell(text, "warn" if formatting.UNSOUND in text else None, bar))
    titles = [panel.title.lower() for panel in panels]
    titles[0] += " (hollow: pushes)" * any(run["push_cost"] for run in runs)
    page.table([f"{view.engine} runs", *titles], rows, leading=True)


def add_ranking_figure(page: Page, view: View) -> None:
    order = sorted(range(len(view.shown)), key=lambda position: rank(view.shown[position]))
    panels = _panels([view.shown[position] for position in order])
    caption = f"The ranking of the {view.engine} runs. The hollow part of a cost is that of pushes."
    labels = [view.labels[position] for position in order]
    page.attach(
        "strategies", bars.draw(labels, panels, 4 if len(panels) < 5 else 3, order), caption
    )


def _panels(runs: list[RunSummary]) -> list[bars.Panel]:
    def panel(title: str, key: str, write: Callable[[float], str], figure: str) -> bars.Panel:
        values = [flatten(run).get(key) for run in runs]
        texts = [
            "-" if value is None else write(value) + mark(run, figure)
            for run, value in zip(runs, values, strict=True)
        ]
        return bars.Panel(title, [value or 0 for value in values], texts)

    costs, pushes = ([run[key] for run in runs] for key in ("cost", "push_cost"))
    totals = [formatting.brief(total_cost(run)) + mark(run, "counts") for run in runs]
    times = [panel("First byte, p95", "latency_ms_p95", formatting.milliseconds, "latency")]
    times += [panel("Download, p95", "download_ms_p95", formatting.milliseconds, "download")]
    if "video" in runs[0]:
        times = [panel("Mean bitrate", "video_mean_bitrate_bps", formatting.rate, "download")]
        times += [panel("Stall ratio", "video_stall_ratio", formatting.share, "download")]
    fullest = panel("Fullest link", "peak_utilisation", formatting.utilisation, "rates")
    others = [
        panel("Hit ratio", "hit_ratio", "{:.1%}".format, "counts")._replace(full=1),
        panel("Monthly bill", "monthly_bill", formatting.number, "rates"),
        fullest._replace(full=max(1, *fullest.values)),
        *times,
    ]
    known = [panel for panel in others if set(panel.texts) != {"-"}]
    return [bars.Panel("Total cost", costs, totals, pushes), *known]


def add_table(page: Page, view: View) -> None:
    table = run_table(ranked(view.runs), brief=True)
    page.table([heading.replace("\n", " ") for heading in table.columns], table.rows, table.left)
    page.text(
        " ".join(["'vs none' is the cost with pushes against that without caches.", *table.notes])
    )
    page.bullets(_bound(run) for run in view.shown if run.get("lower_bound") is not None)


def add_further_figures(page: Page, view: View) -> None:
    """By their names in summary.json. The last rows are the strategies' own."""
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
        fold = f"Further figures of summary.json, {engine}"
        page.table([engine, *(run["strategy"] for run in runs)], rows, fold=fold)


def latency_cell(run: RunSummary, value_ms: float | None, figure: str = "latency") -> TableCell:
    if value_ms is None:
        return TableCell("-")
    sign = mark(run, figure)
    return TableCell(f"{value_ms:,.{2 if value_ms >= 1 else 3}f}{sign}", "warn" if sign else None)


def _metric_cell(run: RunSummary, name: str) -> str | TableCell:
    timed = "latency" in name or name.endswith("_ms")
    return latency_cell(run, run.get(name)) if timed else formatting.number(run.get(name))


def _cost_without_caches(runs: list[RunSummary]) -> float | None:
    """The first release stored only the ratio to it."""
    known = (
        run.get("no_cache_cost") or run["cost"] / run["normalised_cost"]
        for run in runs
        if run.get("no_cache_cost") or run["normalised_cost"]
    )
    return next(known, None)


def _headline(runs: list[RunSummary]) -> str:
    fewest = min(run["failed"] for run in runs)
    rivals = [run for run in runs if run["failed"] == fewest]
    best = _cheapest(rivals, total_cost)
    uncached = _cost_without_caches(best + runs)
    cost = formatting.number(total := total_cost(best[0])) + mark(best[0], "counts")
    cost += "" if uncached is None else f", or {total / uncached:.1%} of the cost without caches"
    what = "The total cost" + ", pushes included," * any(run["push_cost"] for run in runs)
    if len(runs) == 1:
        return f"{what} is {cost}."
    among = "" if rivals == runs else " Strategies that failed more requests are ranked last."
    text = f"{what} is least under {_names(best)}: {cost}."
    if (to_deliver := _cheapest(rivals, lambda run: run["cost"])) != best:
        delivery = formatting.number(to_deliver[0]["cost"])
        text += f" Delivery alone costs least under {_names(to_deliver)}: {delivery}."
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
