"""Fits a scenario's experiment to a live network, and to a folder of real files."""

from dataclasses import replace

import numpy as np

from controller.experiment import Experiment
from nodes.files import FileContent
from traces.model import Catalogue


def without_events(experiment: Experiment) -> Experiment:
    """Of freshness, only the lifetime stays."""
    freshness = experiment.freshness and experiment.freshness.for_caches()
    return replace(experiment, events=(), freshness=freshness)


def with_files(experiment: Experiment, content: FileContent) -> tuple[Experiment, bool]:
    """The files become the catalogue, and the trace keeps its requests for objects of their names.

    The flag says whether it has any to plan from.
    """
    names = [file.name for file in content.files]
    catalogue = Catalogue(names, np.array([file.size_bytes for file in content.files]))
    keys, trace = {name: key for key, name in enumerate(names)}, experiment.trace
    renamed = np.array([keys.get(name.removeprefix("/"), -1) for name in trace.catalogue.names])
    known = renamed[trace.object] >= 0
    trace = trace[known] if known.any() else trace[:1]
    trace = replace(trace, catalogue=catalogue, object=np.maximum(renamed[trace.object], 0))
    warmup_s = min(experiment.warmup_s, float(trace.time_s[-1]))
    return replace(experiment, trace=trace, warmup_s=warmup_s, size_scale=1.0), bool(known.any())
