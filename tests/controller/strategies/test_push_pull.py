from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from cdnbase.errors import InputError
from controller.coordinator import Coordinator
from controller.strategies.push_pull.admission import Admission
from controller.strategies.push_pull.replicas import PinRoom, ReplicaChoice
from controller.strategies.push_pull.room import PullRoom
from testbed.runner import run_job
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve

PUSH_PULL = {"name": "push-pull", "forecast": "decay"}


def triangle(folder, requests, to_spare=100, between=1, **keys):
    """Users at `near`, which holds one object; nobody at `spare`, which holds five."""
    rows = "".join(f"{time},{key},near\n" for time, key in requests)
    (folder / "requests.csv").write_text("time,object,site\n" + rows)
    nodes = [
        {"name": "origin", "role": "origin"},
        {"name": "near", "role": "cache", "storage": "1 objects"},
        {"name": "spare", "role": "cache", "storage": "5 objects"},
    ]
    costs = [("origin", "near", 100), ("origin", "spare", to_spare), ("near", "spare", between)]
    links = [{"a": a, "b": b, "cost": cost, "delay": "1ms"} for a, b, cost in costs]
    return {
        "topology": {"nodes": nodes, "links": links, "routing": "hops"},
        "trace": {"file": str(folder / "requests.csv")},
        "warmup": "100s",
        "strategies": [PUSH_PULL],
    } | keys


def costs(results):
    return results.runs.select("cost", "push_cost").row(0)


def test_nothing_is_pushed_where_a_miss_would_bring_it_as_cheaply(run, tmp_path):
    requests = [(0, "z"), *((100 + n, "a") for n in range(50))]
    keys = triangle(tmp_path, requests, strategies=[{"name": "push-pull", "forecast": "oracle"}])
    assert costs(run("simulate", keys)) == (100, 0)


@pytest.mark.parametrize(("to_spare", "expected"), [(62, (1, 62)), (63, (100, 0))])
def test_a_push_must_repay_its_transfer(run, tmp_path, to_spare, expected):
    """One expected request comes with chance 1 - 1/e, and then saves 99: that is worth 62.6."""
    oracle = [{"name": "push-pull", "forecast": "oracle"}]
    keys = triangle(tmp_path, [(0, "z"), (200, "a")], to_spare, strategies=oracle)
    assert costs(run("simulate", keys)) == expected


@pytest.mark.parametrize(
    ("off_peak", "pushed"),
    [(["1min", "2min"], 10), (["23h", "2min"], 10), (["2min", "1min"], 0), (["0s", "24h"], 10)],
)
def test_pushes_keep_to_the_off_peak_window(run, tmp_path, off_peak, pushed):
    entry = {"name": "push-pull", "forecast": "oracle", "off_peak": off_peak}
    results = run("simulate", triangle(tmp_path, [(0, "z"), (200, "a")], 10, strategies=[entry]))
    assert costs(results)[1] == pushed
    assert bool(results.summary["runs"][0]["warnings"]) == (not pushed)


@pytest.mark.parametrize("off_peak", [["2h", "2h"], ["2h", "25h"], ["2h"], "2h"])
def test_a_window_that_is_none_is_refused(run, tmp_path, off_peak):
    entry = PUSH_PULL | {"off_peak": off_peak}
    with pytest.raises(InputError, match="off_peak"):
        run("simulate", triangle(tmp_path, [(0, "z"), (200, "a")], strategies=[entry]))


@pytest.mark.parametrize(("last_slot", "pushed"), [([], True), (list("uvwxyz"), False)])
def test_an_origin_is_asked_on_spec_only_while_its_load_is_below_the_mean(
    run, tmp_path, last_slot, pushed
):
    early = [(n, "abc"[n % 3]) for n in range(3)]
    requests = [*early, *((150, key) for key in last_slot), (299, "q")]
    keys = triangle(tmp_path, requests, to_spare=1, slot="100s")
    series = run("simulate", keys).link_series.filter(src="origin")
    assert series.filter(pl.col("time") < 199)["push_bytes"].sum() == 0
    assert (series["push_bytes"].sum() > 0) == pushed


def test_a_copy_is_kept_once_the_neighbour_has_cost_as_much_as_the_room():
    cache = Admission(10**6)
    assert cache.keeps(9, 1, 0.001)
    for key in range(4):
        cache.dropped(key, 1)
    cache.missed(0, 100)
    cache.missed(7, 100)
    assert cache.price == pytest.approx(25, rel=1e-4)
    assert [cache.keeps(5, 1, 10) for _ in range(3)] == [False, False, True]
    assert not cache.keeps(6, 2, 40)


def test_a_copy_dropped_over_a_turnover_ago_is_not_regretted():
    cache = Admission(2)
    for key in range(4):
        cache.dropped(key, 1)
    cache.missed(0, 100)
    assert cache.price == 0


def test_misses_are_left_the_room_that_they_took_in_the_busiest_slot_of_the_last_day():
    room, kept_free = PullRoom(1000), []
    for hour in range(1, 28):
        room.pulled += 280 if hour == 2 else 10
        room.review(hour * 3600, 0)
        kept_free.append(room.pull_rate * 3600)
    assert kept_free == pytest.approx([10, *[280] * 24, 530 / 26, 540 / 27])


SMALL = {
    "topology": {"name": "orange", "storage": "8 objects"},
    "trace": {"generator": "vod", "requests": 1200, "videos": 300, "users": 9, "days": 3},
    "warmup": "2d",
    "slot": "3h",
    "size_scale": 1e-6,
    "strategies": [PUSH_PULL],
}


def test_caches_without_users_are_filled_from_their_neighbours(run):
    results = run("simulate", SMALL, {"strategies": ["push-pull"]})
    assert set(results.requests["served_by"]) - {"PoP", *results.requests["site"]}
    pushed = results.links.group_by("class").agg("push_bytes").rows()
    totals = {name: sum(amounts) for name, amounts in pushed}
    assert totals["internal"] > 10 * totals["peering"]


@pytest.mark.parametrize(
    ("spare", "earned", "pins"), [(4, 1, [7, 8, 3, 0]), (0, 4, [7, 8, 3, 0, 1, 2])]
)
def test_sources_displace_new_replicas_in_spare_room_before_copies_or_misses(spare, earned, pins):
    job = resolve(Scenario.load(SMALL))
    strategy = Coordinator(job.experiment, job.contenders[0]).strategy
    strategy.directory.pin(1, [3, 7, 8])
    replicas = ReplicaChoice(chosen={1: [0, 1, 2, 3]}, sources={1: [7, 8]})
    assert strategy._pins(1, replicas, PinRoom(spare, earned, 0)).tolist() == pins


def test_it_plans_from_decay_unless_the_scenario_names_a_forecast():
    def forecasts(**keys):
        job = resolve(Scenario.load(SMALL | {"strategies": ["push-pull", "greedy"]} | keys))
        again = resolve(Scenario.load(job.keys))
        return {tuple(config.forecast.name for config in j.contenders) for j in (job, again)}

    assert forecasts() == {("decay", "history")}
    assert forecasts(forecast="history") == {("history", "history")}


def test_changing_the_future_changes_no_plan():
    job = resolve(
        Scenario.load(SMALL | {"strategies": [PUSH_PULL, "popular"], "forecast": "decay"})
    )
    trace, rng = job.experiment.trace, np.random.default_rng(0)
    cut = trace.position(2.5 * 86400)
    changed = replace(trace, object=trace.object.copy(), site=trace.site.copy())
    changed.object[cut:] = rng.integers(0, 300, len(trace) - cut)
    changed.site[cut:] = rng.integers(1, 14, len(trace) - cut)
    before, after = (
        run_job(replace(job, experiment=replace(job.experiment, trace=each)), "simulate").placement
        for each in (trace, changed)
    )
    for label in ("push-pull", "popular"):
        plans = [
            [table.filter(strategy=label, slot=slot).rows() for slot in range(6)]
            for table in (before, after)
        ]
        assert all(plans[0]) and plans[0][:5] == plans[1][:5] and plans[0][5] != plans[1][5]


@pytest.mark.parametrize(
    "changes",
    [
        {"topology.storage": "unlimited"},
        {"topology.storage": "9GB"},
        {"topology.sessions": 1},
        {"warmup": "0s", "slot": "12h"},
        {
            "events": [
                {"at": "50h", "kill": "Paris"},
                {"at": "52h", "link_down": ["Lyon", "PoP"]},
                {"at": "58h", "restart": "Paris"},
            ]
        },
    ],
)
def test_every_request_is_served_for_less_than_with_edge_caches(run, changes):
    runs = run("simulate", SMALL, {"strategies": [PUSH_PULL, "edge"]} | changes).runs
    assert runs["failed"].sum() == 0
    assert runs["total_cost"][0] < runs["total_cost"][1]


@pytest.mark.emulation
def test_the_engines_agree_exactly(run):
    results = run("validate", SMALL, {"trace.requests": 450, "emulation.pace": "serial"})
    assert results.ok
    assert results.runs["push_cost"][0] == pytest.approx(results.runs["push_cost"][1])
    assert results.runs["push_cost"][0] > 0
