"""Whether the engines agree."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from testbed.report import formatting, style
from testbed.report.page import Page, TableCell
from testbed.report.view import View
from testbed.validation.verdicts import verdicts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Check = dict[str, Any]
_AXES = {
    "link payload": ("simulated payload", "emulated payload"),
    "wire bytes": ("logged payload and headers", "kernel's count"),
}
_MOST_ROWS = 200
_MOST_POINTS = 400


def add_verdict(page: Page, view: View) -> None:
    if validation := view.results.validation:
        for text, good in verdicts(validation):
            page.banner(text, "good" if good else "bad")


def add_validation(page: Page, view: View) -> None:
    if not view.results.validation:
        return
    page.section("Simulated against emulated" if len(view.engines) > 1 else "Other simulators")
    checks: list[Check] = view.results.validation["checks"]
    kinds: dict[str, list[Check]] = defaultdict(list)
    for check in checks:
        kinds[check["check"]].append(check)
    by_link = {
        kind: made
        for kind, own in kinds.items()
        if (made := [c for c in own if c["ok"] is not None and " -> " in (c["subject"] or "")])
    }
    if by_link:
        drawn, panels = style.figure(1, len(by_link), (style.WIDTH_IN, 3.6))
        for axes, (kind, own) in zip(panels, by_link.items(), strict=True):
            _draw_links(axes, view, kind, own)
        style.legend(drawn, 6)
        caption = "A point for each link direction and strategy. On the line, the two are equal."
        if max(map(len, by_link.values())) > _MOST_POINTS:
            caption += " Points that would cover one another are drawn once."
        page.figure("validation", drawn, caption)
    columns = ["check", "passed", "failed", "not made", "most of its tolerance used"]
    columns += ["least coverage"] * any(check.get("coverage") is not None for check in checks)
    page.table(columns, (_tally(kind, own)[: len(columns)] for kind, own in kinds.items()))
    if "least coverage" in columns:
        page.text("Coverage is the share of the requests or bytes that a check looked at.")
    page.bullets(
        dict.fromkeys(
            f"Not made for {check['strategy']}: {check['check']}, as {check['detail']}."
            for check in checks
            if check["ok"] is None
        )
    )
    for ok, word in ((False, "failed"), (True, "passed")):
        own = sorted((check for check in checks if check["ok"] is ok), key=_used, reverse=True)
        title = f"{formatting.counted(len(own), 'check')} that {word}"
        if len(own) > _MOST_ROWS:
            title = f"The worst {_MOST_ROWS} of {title}; validation.json has all"
        if own and not ok:
            page.text(f"{title}:")
        columns = ["strategy", "check", "subject", "expected", "measured", "tolerance"]
        page.table(columns, map(_row, own[:_MOST_ROWS]), left=3, fold=title if ok else "")


def _used(check: Check) -> float:
    gap = abs(check["measured"] - check["expected"])
    return float(gap / check["tolerance"] if check["tolerance"] else 0 if check["ok"] else np.inf)


def _tally(kind: str, checks: list[Check]) -> list[str | TableCell]:
    passed, failed, skipped = (sum(c["ok"] is ok for c in checks) for ok in (True, False, None))
    made = [check for check in checks if check["ok"] is not None]
    if any(check["tolerance"] for check in made) and max(map(_used, made)) < np.inf:
        used = f"{max(map(_used, made)):,.0%}"
    else:
        used = "must be equal" if made else "-"
    covered = [check["coverage"] for check in checks if check.get("coverage") is not None]
    return [
        kind,
        f"{passed:,}",
        TableCell(f"{failed:,}", "bad" if failed else None),
        f"{skipped:,}",
        used,
        formatting.share(min(covered, default=None)),
    ]


def _row(check: Check) -> list[str]:
    about = ": ".join(filter(None, (check["subject"], check["detail"])))
    values = (formatting.number(check[key]) for key in ("expected", "measured", "tolerance"))
    return [check["strategy"], check["check"], about, *values]


def _draw_links(axes: "Axes", view: View, kind: str, checks: list[Check]) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    # A log axis has no zero, so an idle link is drawn at one byte.
    points = np.maximum([(check["expected"], check["measured"]) for check in checks], 1)
    limits = (points.min() / 2, points.max() * 2)
    axes.loglog(limits, limits, color=style.GREY, linewidth=0.8)
    for series, strategy in enumerate(view.strategies):
        own = points[[check["strategy"] == strategy for check in checks]]
        if len(checks) > _MOST_POINTS:
            pixels = np.round(np.log(own) * 200 / np.log(limits[1] / limits[0]))
            own = own[np.unique(pixels, axis=0, return_index=True)[1]]
        look: dict[str, Any] = style.line(series) | {"linestyle": "none", "markerfacecolor": "none"}
        axes.plot(*own.T, label=view.labels[series], **look)
    if len(failed := points[[not check["ok"] for check in checks]]):
        axes.plot(*failed.T, "x", color="black", markersize=8, label="out of tolerance")
    for axis in (axes.xaxis, axes.yaxis):
        steps = (1, 2, 5) if limits[1] < 50 * limits[0] else (1,)
        axis.set_major_locator(LogLocator(subs=steps, numticks=6))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(FuncFormatter(lambda value, _: formatting.brief(value, "B")))
    across, up = _AXES.get(kind, ("in the file", view.engine))
    axes.set(xlim=limits, ylim=limits, xlabel=across, ylabel=up)
    axes.set_title(style.label(kind, 30), loc="left", size=10)
