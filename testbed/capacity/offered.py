"""The experiment as a planner needs it: whole, and with load that may exceed capacity."""

from dataclasses import replace

from controller.experiment import Experiment
from controller.timing import Timing


def as_offered(experiment: Experiment) -> tuple[Experiment, list[str]]:
    """Without its events, and counted. A timed run could not show what a full link was asked."""
    notes = ["the scenario's events are left out"] if experiment.events else []
    counted = Timing(rate_bin_s=experiment.timing.rate_bin_s)
    return replace(experiment, events=(), timing=counted), notes
