"""Whether the host kept up, so that emulated figures are those of the network."""

from testbed.report import formatting
from testbed.report.page import Page, TableCell
from testbed.report.view import RunSummary, View, mark

_NAMES = {"download": "download time", "rates": "link rates"}


def add_unsound_figures(page: Page, view: View) -> None:
    for figure, name in _named(view.of("emulated"), "sound").items():
        runs = [run for run in view.of("emulated") if mark(run, figure)]
        if names := ", ".join(run["strategy"] for run in runs):
            page.banner(
                f"{formatting.UNSOUND} Not sound: the emulated {name} of {names}. See Fidelity.",
                "warn",
            )


def add_fidelity(page: Page, view: View) -> None:
    if not (runs := view.of("emulated")):
        return
    page.section("Fidelity")
    page.text(
        "A figure is sound if it belongs to the network, and not to a busy host. Hits, cost and "
        "payload are counted, not timed."
    )
    judged = _named(runs, "sound")
    page.table(
        [
            *("strategy", *judged.values(), "pace", "dilation", "requests/s"),
            *("CPU busy", "process lag, p95 ms", "delay line late, p95 ms", "host drops"),
        ],
        (
            [
                run["strategy"],
                *(_verdict(fidelity["sound"].get(figure)) for figure in judged),
                fidelity["pace"],
                formatting.number(fidelity.get("dilation", 1)),
                formatting.number(fidelity["requests_per_s"]),
                f"{fidelity['cpu_busy']:.0%}",
                f"{fidelity['loop_lag_p95_ms']:.2f}",
                f"{fidelity['delay_line_lateness_p95_ms']:.2f}",
                f"{fidelity['host_drops']:,}",
            ]
            for run in runs
            for fidelity in [run["fidelity"]]
        ),
    )
    if covered := _named(runs, "coverage"):
        page.text("Each verdict rests on this share of what it is about:")
        page.table(
            ["strategy", *covered.values()],
            (
                [run["strategy"], *(formatting.share(shares.get(figure)) for figure in covered)]
                for run in runs
                for shares in [run["fidelity"].get("coverage", {})]
            ),
        )
    page.bullets(
        f"{run['strategy']}: {'; '.join(reasons)}. Advice: {run['fidelity']['advice']}."
        for run in runs
        if (reasons := run["fidelity"]["reasons"])
    )


def _named(runs: list[RunSummary], key: str) -> dict[str, str]:
    """The figures under one key of any run's `fidelity`, with their names for readers."""
    figures = (figure for run in runs for figure in run["fidelity"].get(key, {}))
    return {figure: _NAMES.get(figure, figure.replace("_", " ")) for figure in figures}


def _verdict(is_sound: bool | None) -> TableCell:
    if is_sound is None:
        return TableCell("not judged")
    return TableCell("sound") if is_sound else TableCell("not sound", "warn")
