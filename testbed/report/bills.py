"""The monthly bill of each strategy, and the links that it is for."""

import numpy as np

from testbed.report import formatting
from testbed.report.page import Page
from testbed.report.view import View, both_ways, mark

_DEAREST = 10


def add_bills(page: Page, view: View) -> None:
    if all(run.get("monthly_bill") is None for run in view.shown):
        return
    page.section("Monthly bill")
    text = (
        "Each priced link is billed on the 95th percentile of its 5-minute rates, in its busier "
        "direction."
    )
    totals = {"bill at the 95th percentile": "monthly_bill"}
    if any(run.get("monthly_volume_cost") for run in view.shown):
        totals["volume cost for 30 days"] = "monthly_volume_cost"
        text += " The links' `cost` by volume comes on top, scaled from the measured time."
    page.text(text)
    for note in view.results.summary["notes"]:
        if note.startswith("the monthly bill"):
            page.banner(f"T{note[1:]}.", "warn")
    prices = np.array([link.price_per_mbps or 0 for link in view.topology.links])
    billed_bps = both_ways(np.nan_to_num(view.by_arc("billed_bps")))
    charges = billed_bps * prices / 1e6
    dearest = np.argsort(-charges.max(axis=0), kind="stable")[: np.count_nonzero(prices)]
    rows = [
        [
            view.arc_name(2 * link).replace(" → ", " ↔ "),
            formatting.number(prices[link]),
            *(
                f"{formatting.number(charge)} for {formatting.rate(bps)}"
                for charge, bps in zip(charges[:, link], billed_bps[:, link], strict=True)
            ),
        ]
        for link in dearest[:_DEAREST]
    ]
    if len(rest := dearest[_DEAREST:]):
        others = map(formatting.number, charges[:, rest].sum(axis=1))
        rows.append([formatting.counted(len(rest), "other link"), "", *others])
    rows += [
        [title, "", *(formatting.number(run[key]) for run in view.shown)]
        for title, key in totals.items()
    ]
    names = [run["strategy"] + mark(run, "rates") for run in view.shown]
    page.table(["link", "price per Mbit/s", *names], rows)
