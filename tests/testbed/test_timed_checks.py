from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one
from testbed.validation import times


@pytest.fixture(scope="module")
def simulated():
    job = resolve(Scenario.load("congested").only(["no-cache"]))
    return job.experiment, simulate_one(job.experiment, job.contenders[0])


def mean_check(experiment, run, factor, algorithm="cubic", **fidelity):
    """The verdict on a twin of the run whose downloads took `factor` times as long."""
    outcomes = SimpleNamespace(**vars(run.outcomes))
    outcomes.download_s = run.outcomes.download_s * factor
    clean = {"host_wait_ms": 0, "queue_drops": 0, "retransmissions": 0, "sound": {"download": True}}
    measured = SimpleNamespace(fidelity=clean | fidelity, network={"congestion_control": algorithm})
    measured.crosses = np.ones(len(outcomes.object), bool)
    twin = replace(run, outcomes=outcomes, measured=measured)
    return next(times._downloads(experiment, run, twin))


@pytest.mark.parametrize(
    ("factor", "signals", "verdict"),
    [
        (1.1, {}, True),
        (1.25, {}, False),
        (1.1, {"queue_drops": 9, "retransmissions": 9}, True),
        (1.25, {"queue_drops": 9, "retransmissions": 9}, None),
        (2, {"queue_drops": 9, "retransmissions": 9}, False),
        (1, {"queue_drops": 3000, "retransmissions": 3000}, None),
        (1, {"algorithm": "bbr"}, None),
    ],
)
def test_download_times_pass_only_where_the_model_is_known_to_hold(
    simulated, factor, signals, verdict
):
    check = mean_check(*simulated, factor, **signals)
    assert check.ok is verdict
    assert check.detail or verdict is not None


def test_random_loss_is_beyond_the_model():
    keys = Scenario.load("congested").set({"topology.links.0.loss": "0.1%"})
    assert "random loss" in times.poor_model(resolve(keys).experiment, "cubic", 0.0)


def test_a_percentile_on_a_step_between_round_trips_decides_nothing():
    times_s = np.repeat([0.02, 0.04], [225, 15])
    assert times.is_on_a_step(times_s, 95, 0.022, 0.25)
    assert not times.is_on_a_step(times_s, 95, 0.06, 0.25)
    assert not times.is_on_a_step(times_s, 50, 0.04, 0.15)


def test_a_percentile_of_few_bins_may_be_the_next_bin_but_no_other():
    by_bin = np.array([0.1] * 17 + [0.3, 0.5, 0.9])
    assert times.is_a_bin_away(by_bin, 0.8) and times.is_a_bin_away(by_bin, 0.3)
    assert not times.is_a_bin_away(by_bin, 0.1) and not times.is_a_bin_away(by_bin, 1.0)
