"""The steps of a run, in the order that both engines take them."""

import math
from collections.abc import Iterator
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


Step = Replay | StartMeasuring | PlanSlot | Upload | Event


def slots(experiment: Experiment) -> list[PlanSlot]:
    """Slots start when the warm-up ends."""
    start_s, end_s = experiment.warmup_s, experiment.end_s
    length_s = experiment.slot_s or end_s - start_s
    starts = [start_s + n * length_s for n in range(math.ceil((end_s - start_s) / length_s) + 1)]
    starts = [at_s for at_s in starts if at_s < end_s] if experiment.slot_s else [start_s]
    ends = [*starts[1:], end_s]
    return [PlanSlot(n, *span) for n, span in enumerate(zip(starts, ends, strict=True))]


def steps(experiment: Experiment, warms_up: bool, uploads: bool) -> Iterator[tuple[float, Step]]:
    """Each step with its trace time.

    At one instant the order is: start of measuring, events, uploads, planning, requests.
    """
    trace = experiment.trace
    stops: list[tuple[float, Step]] = [(experiment.warmup_s, StartMeasuring())]
    stops += [(event.at_s, event) for event in experiment.events]
    if uploads:
        stops += _uploads(experiment)
    stops += [(slot.start_s, slot) for slot in slots(experiment)]
    stops.sort(key=lambda stop: stop[0])
    done = 0 if warms_up else experiment.first_measured
    for at_s, step in stops:
        if at_s >= experiment.end_s:
            break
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
