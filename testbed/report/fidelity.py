"""Whether the host kept up, so that emulated figures are those of the network."""

from testbed.report import formatting
from testbed.report.page import Page, TableCell
from testbed.report.view import RunSummary, View

_SOUNDNESS = {"wire_bytes": "wire bytes", "latency": "latency", "timing": "timing"}


def add_unsound_figures(page: Page, view: View) -> None:
    for figure, name in _SOUNDNESS.items():
        runs = [run for run in view.of("emulated") if not _sound(run).get(figure, True)]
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
    judged = [figure for figure in _SOUNDNESS if figure in _sound(runs[0])]
    page.table(
        [
            *("strategy", *(_SOUNDNESS[figure] for figure in judged), "pace", "requests/s"),
            *("CPU busy", "process lag, p95 ms", "delay line late, p95 ms", "host drops"),
        ],
        (
            [
                run["strategy"],
                *(
                    TableCell("sound") if _sound(run)[f] else TableCell("not sound", "warn")
                    for f in judged
                ),
                fidelity["pace"],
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
    page.bullets(
        f"{run['strategy']}: {'; '.join(reasons)}. Advice: {run['fidelity']['advice']}."
        for run in runs
        if (reasons := run["fidelity"]["reasons"])
    )


def _sound(run: RunSummary) -> dict[str, bool]:
    return dict(run["fidelity"]["sound"])
