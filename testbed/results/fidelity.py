"""Which figures of a run can be trusted, in the same fields for both engines."""

import math
from collections.abc import Iterator
from typing import Any

from controller.experiment import Experiment
from nodes.protocol import Purpose
from testbed.results.physics import breaches, uncarried
from testbed.results.rates import Rates, arc_name
from testbed.results.record import Doubt, Run

_REPORT = "this is a fault of cdnbed; please report it with the run's scenario.yaml"
_LIGHTEN = "stop other work on this machine, or send less traffic"


def fidelity(experiment: Experiment, run: Run, rates: Rates) -> dict[str, Any]:
    """The `fidelity` entry of a run's summary. The emulator has begun its own."""
    figures = ["latency", *["download", "rates"] * (run.carried is not None)]
    begun: dict[str, Any] = {"sound": dict.fromkeys(figures, True)}
    begun |= run.measured.fidelity if run.measured else {}
    sound = dict(begun["sound"])
    # Where the emulator has found that the host or a link is at fault, that is the cause.
    found = [b for b in breaches(experiment, run, rates) if sound.get(b[0][0], "counts" in b[0])]
    doubts = [
        Doubt(names, f"cdnbed broke a law of physics: {text}", _REPORT) for names, text in found
    ]
    doubts += [*limits(experiment, run, rates), *_unseen_pushes(experiment, run)]
    sound |= {name: False for doubt in doubts for name in doubt.figures}
    advice = [*filter(None, [begun.get("advice"), *(doubt.advice for doubt in doubts)])]
    if experiment.until_s is not None:  # A live network runs in real time.
        advice = [
            _LIGHTEN if "dilation" in part else part for a in advice for part in a.split("; ")
        ]
    return begun | {
        "sound": sound,
        "reasons": [*begun.get("reasons", ()), *(doubt.reason for doubt in doubts)],
        "advice": "; ".join(dict.fromkeys(advice)) or None,
        "breaches": [text for _, text in found],
    }


def limits(experiment: Experiment, run: Run, rates: Rates) -> Iterator[Doubt]:
    """Where the engines may differ, beyond what the emulator's meter has found."""
    yield from run.doubts
    if not len(run.outcomes.outcome):
        reason = "no request was measured, so ratios and times say nothing"
        advice = "ask `localhost` in a site's host for an object, or use --replay"
        yield Doubt(("counts", "latency", "download"), reason, advice)
    if not run.measured:
        yield from _simulated_doubts(experiment, run, rates)
    elif run.carried is not None and run.measured.balance.rerouted.any():
        for text in uncarried(experiment, run):
            reason = f"bytes in flight when routes changed are booked on the new ones, so {text}"
            yield Doubt(("counts",), reason, "read wire_bytes, which the kernel counted")


def _unseen_pushes(experiment: Experiment, run: Run) -> Iterator[Doubt]:
    """`push.first: instant` stands for the time before the run, and has a note instead."""
    timing, pushed = experiment.timing, run.ledger.bytes[Purpose.PUSH].sum(axis=1)
    is_instant = bool(run.plans) and not timing.background_push
    is_instant |= experiment.trace.catalogue.upload_site is not None
    if run.carried is not None and is_instant and pushed.any():
        link = arc_name(experiment.topology, int(pushed.argmax()))
        reason = f"rates and bills leave out instant pushes: {pushed.max():,} bytes on {link}"
        yield Doubt(("rates",), reason, "--set push.mode=background, or use a counted run")


def _simulated_doubts(experiment: Experiment, run: Run, rates: Rates) -> Iterator[Doubt]:
    timing, topology, used = (
        experiment.timing,
        experiment.topology,
        run.ledger.bytes.sum(axis=(0, 2)),
    )
    if run.carried is None:
        lossy = {event.target for event in experiment.events if event.changes.get("loss")}
        lossy |= {number for number, link in enumerate(topology.links) if link.loss}
        for arcs, fault in (
            (rates.overloaded, "queues, and {} is offered more than it can carry"),
            (
                [a for n in sorted(lossy) for a in (2 * n, 2 * n + 1) if used[a]],
                "loss, and {} has some",
            ),
        ):
            for arc in arcs[:1]:
                reason = f"a counted simulation has no {fault.format(arc_name(topology, arc))}"
                yield Doubt(("latency",), reason, "--set simulation.timing=flows")
    elif timing.as_emulated and timing.pace:
        load, advice = experiment.size_scale * timing.pace, "--set emulation.scale_links=true"
        if experiment.size_scale != 1:
            yield Doubt(("download",), "objects were scaled, and the links were not", advice)
        if not math.isclose(load, 1) and (rates.peak_utilisation or 0) * max(load, 1) > 0.5:
            reason = f"the links had {load:.3g} times the trace's load, as they were not scaled"
            yield Doubt(("latency", "download", "rates"), reason, advice)
