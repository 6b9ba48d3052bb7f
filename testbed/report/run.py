"""The report of a run, made from its stored results alone."""

import shlex
from pathlib import Path

from cdnbase.errors import MachineError
from testbed.report import (
    agreement,
    bills,
    fidelity,
    formatting,
    latency,
    links,
    maps,
    overview,
    recovery,
    timeline,
    utilisation,
    video,
)
from testbed.report.page import Page
from testbed.report.view import View
from testbed.results import folder as files
from testbed.results.stored import StoredResults
from testbed.validation.verdicts import file_of


def write_report(results: StoredResults, folder: Path) -> list[str]:
    """Write `report.html` and `figures/`. Returns why any section is missing from them."""
    view = View(results)
    files.clear_figures(folder)
    page = Page(folder, results.summary["name"], _subtitle(view))
    warnings = [agreement.add_verdict, fidelity.add_unsound_figures, overview.add_warnings]
    if results.summary["complete"]:
        of_links = [utilisation.add_utilisation, bills.add_bills, maps.add_maps]
        of_links += [links.add_classes, links.add_busiest, timeline.add_timeline]
        has_links = bool(results.topology.links)
        sections = [
            *([utilisation.add_overloads] if has_links else []),
            *(*warnings, overview.add_answer, video.add_video, _add_timing, _add_notes),
            *(of_links if has_links else []),
            *([recovery.add_recovery, recovery.add_pushes] if has_links else []),
            *(latency.add_latency, fidelity.add_fidelity, agreement.add_validation),
            overview.add_further_figures,
        ]
    else:
        sections = [_add_stop, *warnings, overview.add_table]
        sections += [_add_notes, fidelity.add_fidelity]
    faults = []
    for section in (*sections, _add_repeating):
        try:
            section(page, view)
        except MachineError:
            raise
        except Exception as error:
            name = section.__name__.removeprefix("_").removeprefix("add_").replace("_", " ")
            faults.append(f"the {name} could not be drawn ({type(error).__name__}: {error})")
            page.banner(f"A part of this report is missing: {faults[-1]}.", "bad")
    page.save()
    return faults


def _subtitle(view: View) -> str:
    topology = view.topology
    facts = [
        formatting.counted(len(topology.nodes), "node"),
        formatting.counted(len(topology.links), "link"),
    ]
    if view.runs:
        facts.append(formatting.counted(view.runs[0]["requests"], "measured request"))
        kinds = [f"{engine} ({_kind(view, engine)})" for engine in view.engines]
        facts.append(" and ".join(kinds))
    return (
        " ".join(filter(None, [view.results.scenario.get("description"), ", ".join(facts)])) + "."
    )


def _add_stop(page: Page, view: View) -> None:
    cause = view.results.summary.get("stopped_by", "its files were not all written")
    rest = "Only the runs below had finished." if view.runs else "No run had finished."
    page.banner(f"These results are incomplete: {cause}. {rest}", "bad")


def _kind(view: View, engine: str) -> str:
    return "timed" if any(run.get("timed") for run in view.of(engine)) else "counted"


def _add_timing(page: Page, view: View) -> None:
    meanings = {
        "timed": "transfers take time on one clock, and a link's rate is what it carried",
        "counted": (
            "a link's rate is what it was offered at the requests' trace times, which can be more "
            "than it could carry"
        ),
    }
    kinds = {engine: _kind(view, engine) for engine in view.engines}
    if len(set(kinds.values())) == 1:
        kinds = {"": kinds[view.engine]}
    page.text(
        " ".join(f"The {e}{' ' * bool(e)}runs are {k}: {meanings[k]}." for e, k in kinds.items())
    )
    page.bullets(
        f"{run['strategy']}: the clock stood {formatting.counted(stops, 'time')} for instant "
        f"pushes or events, for {run['clock_stopped_seconds']:.3g} s in all. Rates leave out what "
        "moved then."
        for run in view.shown
        if (stops := run.get("clock_stops"))
    )


def _add_notes(page: Page, view: View) -> None:
    notes = [f"Note: {note}" for note in view.results.summary["notes"]]
    if (scale := view.results.scenario["size_scale"]) != 1:
        notes.append(
            f"Objects were sent at {scale:g} times their size (`size_scale`). This page gives "
            "bytes, rates and costs at full size, except in the checks of a validation."
        )
    page.bullets(notes)


def _add_repeating(page: Page, view: View) -> None:
    results, summary = view.results, view.results.summary
    page.section("Run it again")
    command = "validate" if len(view.engines) > 1 else view.engine.removesuffix("d")
    if summary["complete"]:
        page.text("In the folder of this page:")
        checks = (results.validation or {}).get("checks", [])
        outside = dict.fromkeys(c.get("path", file) for c in checks if (file := file_of(c)))
        against = "".join(f" --against {shlex.quote(path)}" for path in outside)
        page.code(f"cdnbed {command} scenario.yaml --out again{against}")
    else:
        page.text("Give the command that was cut short the scenario.yaml beside this page.")
    delay = f"; link delay by {summary['delay_method']}" if summary["delay_method"] else ""
    page.text(
        f"Run at {summary['created']} by cdnbed {summary['version']}, on Python "
        f"{summary['python']} and kernel {summary['kernel']}{delay}."
    )
    page.code(files.as_yaml(results.scenario), fold="scenario.yaml")
