from dataclasses import replace

import numpy as np
import pytest

from controller.forecasts.linear import (
    DAY_S,
    linear,
    moments,
    predict,
    relative_squared_error,
    solve,
)
from controller.forecasts.outlook import Outlook
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one


def job(**keys):
    base = {
        "topology": {"name": "china", "provinces": 6, "medium": 2, "cold": 1},
        "trace": {"generator": "ugc", "videos": 150, "days": 7, "view_share": "0.2%"},
        "warmup": "4d",
        "slot": "1d",
        "forecast": "linear",
    }
    return resolve(Scenario.load(base | keys))


def test_the_closed_form_equals_gradient_descent_on_the_papers_cost():
    rng = np.random.default_rng(1)
    before, actual = rng.integers(20, 100, (3, 40)), rng.integers(20, 100, 40)
    weights = np.zeros(3)
    for _ in range(5000):
        weights -= 0.1 * (2 * (weights @ before / actual - 1) * before / actual).mean(axis=1)
    assert solve(moments(before, actual, np.zeros(40, int), 1))[0] == pytest.approx(weights, 1e-9)


def test_the_error_is_relative_and_leaves_out_days_without_views():
    assert relative_squared_error(np.array([15, 100, 7]), np.array([10, 100, 0])) == 0.125


def test_each_category_learns_its_own_decay():
    category = np.arange(200) % 2
    start = np.random.default_rng(1).integers(1, 9, 200) * 4**6
    views = np.array([start // np.where(category, 4, 2) ** day for day in range(6)])[::-1]
    old = np.full(200, np.inf)
    assert predict(views[1:], old, category, 2) == pytest.approx(views[0])
    assert relative_squared_error(predict(views[1:], old, None, 1), views[0]) > 0.05


def test_each_age_learns_its_own_weights():
    life = np.array([10, 80, 20, 20, 20, 20, 20, 20, 20])
    age = np.repeat(np.arange(8), 40)
    views = np.array([np.where(age - ago > 0, life[age - ago - 1], 0) for ago in range(6)])
    assert predict(views, age, None, 3) == pytest.approx(np.where(age, life[age], 0))


def test_a_category_with_few_examples_borrows_the_pooled_model():
    views = np.array([[50] * 100 + [10], [100] * 100 + [1]])
    category = np.array([0] * 100 + [1])
    assert predict(views, np.full(101, np.inf), category, 1)[-1] == pytest.approx(5, rel=0.01)


def test_with_nothing_to_learn_from_it_repeats_yesterday():
    assert predict(np.array([[3, 0, 8]]), np.array([9, 1, 2]), None, 4).tolist() == [3, 0, 8]


def test_demand_grows_with_the_slot_and_lies_where_the_views_were():
    experiment = job().experiment
    day, hour = (
        linear(Outlook(experiment, 5 * DAY_S, 5 * DAY_S + length_s, None))
        for length_s in (DAY_S, 3600)
    )
    assert day.count == pytest.approx(24 * hour.count)
    seen = experiment.trace.between(DAY_S, 5 * DAY_S)
    assert set(zip(day.site, day.object, strict=True)) <= {(r.site, r.object) for r in seen}


@pytest.mark.parametrize("warmup", ["0s", "6h", "1d", "2d"])
def test_other_push_strategies_can_plan_from_it_with_any_history(warmup):
    made = job(warmup=warmup, strategies=["popular"])
    plans = simulate_one(made.experiment, made.contenders[0]).plans
    assert bool(plans[0].placement) == (warmup != "0s")
    assert plans[1].placement


@pytest.mark.parametrize(("forecast", "blind"), [("linear", True), ("oracle", False)])
def test_changing_the_future_does_not_change_todays_plan(forecast, blind):
    tiers = {"name": "adaptive-tiers", "medium_views": 1, "hot_views": 4}
    made = job(strategies=[tiers], forecast=forecast)
    experiment, trace = made.experiment, made.experiment.trace
    now, catalogue = trace.position(5 * DAY_S), trace.catalogue
    unborn = catalogue.published_s > 5 * DAY_S
    other = replace(
        trace,
        object=np.append(trace.object[:now], (trace.object[now:] + 1) % 150),
        site=np.append(trace.site[:now], trace.site[now:][::-1]),
        catalogue=replace(
            catalogue,
            category=np.where(unborn, 0, catalogue.category),
            published_s=catalogue.published_s + 3600 * unborn,
        ),
    )
    ours, theirs = (
        [
            {node: keys.tolist() for node, keys in plan.placement.items()}
            for plan in simulate_one(replace(experiment, trace=t), made.contenders[0]).plans
        ]
        for t in (trace, other)
    )
    assert ours[0] == theirs[0]
    assert (ours[1] == theirs[1]) == blind
    assert ours[2] != theirs[2]
