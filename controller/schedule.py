"""The steps of a run, in the order that both engines take them."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from controller.experiment import Event, Experiment


class Replay(NamedTuple):
    """The requests from position `start` up to `stop`."""

    start: int
    stop: int


class StartMeasuring(NamedTuple):
    """The warm-up has ended."""


class PlanSlot(NamedTuple):
    number: int
    start_s: float
    end_s: float


class Upload(NamedTuple):
    keys: list[int]


class Purge(NamedTuple):
    keys: list[int]


class StartSlot(NamedTuple):
    """With background pushes, a slot starts some time after it was planned."""


class Fault(NamedTuple):
    """An event happens to the network, and the controller does not know of it yet."""

    event: Event


class Detection(NamedTuple):
    """The controller learns of an earlier `Fault`."""

    event: Event


Step = Replay | StartMeasuring | PlanSlot | StartSlot | Upload | Purge | Event | Fault | Detection


def slots(experiment: Experiment) -> list[PlanSlot]:
    """Slots start when the warm-up ends."""
    start_s, end_s = experiment.warmup_s, experiment.end_s
    length_s = experiment.slot_s or end_s - start_s
    starts = [start_s + n * length_s for n in range(math.ceil((end_s - start_s) / length_s) + 1)]
    starts = [at_s for at_s in starts if at_s < end_s] if experiment.slot_s else [start_s]
    ends = [*starts[1:], end_s]
    return [PlanSlot(n, *span) for n, span in enumerate(zip(starts, ends, strict=True))]


def planning_time_s(experiment: Experiment, slot: PlanSlot) -> float:
    """When a background push for a slot starts. The warm-up has no clock, so not within it."""
    return max(slot.start_s - experiment.timing.push_lead_s, experiment.warmup_s)


def steps(
    experiment: Experiment, warms_up: bool, uploads: bool, timed: bool = False
) -> Iterator[tuple[float, Step]]:
    """Each step with its trace time. Only a `timed` run has `StartSlot`, `Fault` and `Detection`.

    At one instant the order is: start of measuring, events, purges, uploads, planning, requests.
    """
    trace = experiment.trace
    stops: list[tuple[float, Step]] = [(experiment.warmup_s, StartMeasuring())]
    detection_s = experiment.timing.detection_s * timed
    for event in experiment.events:
        if detection_s and event.at_s >= experiment.warmup_s:
            stops += [(event.at_s, Fault(event)), (event.at_s + detection_s, Detection(event))]
        else:
            stops.append((event.at_s, event))
    purges = experiment.freshness.purges if experiment.freshness else ()
    for at_s, together in groupby(purges, lambda purge: purge[0]):
        stops.append((at_s, Purge(sorted({key for _, key in together}))))
    if uploads:
        stops += _uploads(experiment)
    for slot in slots(experiment):
        if timed and experiment.timing.background_push:
            # Rounding must not put a plan before the start of the slot that precedes its own.
            earliest_s = stops[-1][0] if slot.number else experiment.warmup_s
            at_s = max(planning_time_s(experiment, slot), earliest_s)
            stops += [(at_s, slot), (slot.start_s, StartSlot())]
        else:
            stops.append((slot.start_s, slot))
    stops.sort(key=lambda stop: stop[0])
    done = 0 if warms_up else experiment.first_measured
    for at_s, step in stops:
        # Requests in flight may still be waiting for the controller to learn of a fault.
        if (step.event.at_s if isinstance(step, Detection) else at_s) >= experiment.end_s:
            continue
        if (position := trace.position(at_s)) > done:
            yield float(trace.time_s[done]), Replay(done, position)
            done = position
        yield at_s, step
    if done < len(trace):
        yield float(trace.time_s[done]), Replay(done, len(trace))


def _uploads(experiment: Experiment) -> list[tuple[float, Step]]:
    """One step for each instant with uploads, and one for all that are older than the trace."""
    catalogue = experiment.trace.catalogue
    if catalogue.published_s is None or catalogue.upload_site is None:
        return []
    at_s = np.where(catalogue.published_s < 0, -1.0, catalogue.published_s)
    order = np.argsort(at_s, kind="stable")
    instants, starts = np.unique(at_s[order], return_index=True)
    batches = np.split(order, starts[1:])
    return [
        (at, Upload(keys.tolist())) for at, keys in zip(instants.tolist(), batches, strict=True)
    ]
