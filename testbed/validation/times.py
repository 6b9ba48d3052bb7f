"""Holds an emulated run's latency, download times and link rates against the simulator's."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from controller.experiment import Experiment
from controller.runtime.pace import LATENCY_FLOOR_S, LATENCY_SHARE
from nodes.protocol import Outcome
from testbed.emulation.fidelity import FEWEST_SAMPLES
from testbed.results.rates import arc_name, link_rates, p95
from testbed.results.record import Run
from testbed.validation.checks import Check, within

DOWNLOAD_SHARES = {"mean": 0.15, "p50": 0.15, "p95": 0.25}
UTILISATION_POINTS = 0.05


def compare(experiment: Experiment, simulated: Run, emulated: Run) -> list[Check]:
    checks = list(_latency(simulated, emulated))
    if emulated.carried is not None:
        checks += [*_downloads(simulated, emulated), *_rates(experiment, simulated, emulated)]
    return checks


def _not_made(run: Run, name: str, why: str) -> Check:
    return Check(run.label, name, None, None, None, None, detail=why, coverage=0.0)


def _latency(simulated: Run, emulated: Run) -> Iterator[Check]:
    """Of plain requests that crossed links, as local hits cannot vouch for paths."""
    measured = emulated.measured
    assert measured
    ours, theirs = simulated.outcomes, emulated.outcomes
    rows = measured.plain & measured.crosses & (ours.server == theirs.server)
    # A simulated flow may have queued where its emulated twin did not.
    expected_s = ours.latency_s if simulated.carried is None else measured.propagation_s
    coverage, host_ms = (
        rows.sum() / max(measured.crosses.sum(), 1),
        measured.fidelity["host_wait_ms"],
    )
    for rank in (50, 95):
        name = f"latency p{rank} (ms)"
        if rows.sum() < FEWEST_SAMPLES:
            why = f"only {rows.sum()} requests crossed links without a queue or a handshake"
            yield _not_made(emulated, name, why)
            continue
        expected, found = (
            1000 * np.percentile(s[rows], rank) for s in (expected_s, theirs.latency_s)
        )
        tolerance = max(LATENCY_SHARE * expected, 1000 * LATENCY_FLOOR_S)
        fault = f"the paths were clear and the host explains {host_ms:g} ms, so a delay is wrong"
        values = (expected, found, tolerance)
        check = within(emulated.label, name, values, "uncongested paths", fault, coverage)
        if tolerance < found - expected <= tolerance + host_ms:
            check = replace(check, ok=None, detail=f"the host may have added {host_ms:g} ms")
        yield check


def _obstacle(simulated: Run, emulated: Run, figure: str) -> str:
    assert emulated.measured
    fidelity = emulated.measured.fidelity
    if simulated.carried is None:
        return "the simulator ran without flows"
    return "" if fidelity["sound"][figure] else "; ".join(fidelity["reasons"])


def _doubted(check: Check, emulated: Run) -> Check:
    """Where the flow model is known to be poor, a match is luck and a gap proves nothing."""
    assert emulated.measured
    fidelity = emulated.measured.fidelity
    if fidelity["queue_drops"] or fidelity["retransmissions"]:
        return replace(check, ok=None, detail="the flow model is poor where frames are lost")
    return check


def _downloads(simulated: Run, emulated: Run) -> Iterator[Check]:
    assert emulated.measured
    ours, theirs = simulated.outcomes, emulated.outcomes
    rows = (ours.outcome != Outcome.FAILED) & (theirs.outcome != Outcome.FAILED)
    why = _obstacle(simulated, emulated, "download") or "no request was served" * (not rows.any())
    for figure, share in DOWNLOAD_SHARES.items():
        name = f"download {figure} (ms)"
        if why or ours.download_s is None or theirs.download_s is None:
            yield _not_made(emulated, name, why)
            continue
        expected, found = (
            1000 * float(s.mean() if figure == "mean" else np.percentile(s, int(figure[1:])))
            for s in (ours.download_s[rows], theirs.download_s[rows])
        )
        tolerance = share * expected + 1000 * LATENCY_FLOOR_S
        check = within(emulated.label, name, (expected, found, tolerance), coverage=rows.mean())
        host_ms = emulated.measured.fidelity["host_wait_ms"]
        if tolerance < found - expected <= tolerance + host_ms:
            check = replace(check, ok=None, detail=f"the host may have added {host_ms:g} ms")
        yield _doubted(check, emulated)


def _rates(experiment: Experiment, simulated: Run, emulated: Run) -> Iterator[Check]:
    assert emulated.measured
    name = "p95 utilisation"
    if why := _obstacle(simulated, emulated, "rates"):
        yield _not_made(emulated, name, why)
        return
    shares = [link_rates(experiment, run).utilisation for run in (simulated, emulated)]
    bins = max(by_bin.shape[1] for by_bin in shares)
    ours, theirs = (p95(np.pad(by_bin, ((0, 0), (0, bins - by_bin.shape[1])))) for by_bin in shares)
    coverage = emulated.measured.fidelity["coverage"]["rates"]
    arcs = np.flatnonzero(np.nan_to_num(ours + theirs) > 0).tolist()
    if not arcs:
        yield _not_made(emulated, name, "no link with a bandwidth was in use for 5% of the time")
    for arc in arcs:
        values, link = (
            (ours[arc], theirs[arc], UTILISATION_POINTS),
            arc_name(experiment.topology, arc),
        )
        yield _doubted(within(emulated.label, name, values, link, coverage=coverage), emulated)
