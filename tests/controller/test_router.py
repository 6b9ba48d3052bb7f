"""Limits and faults, which hold for every strategy."""

from dataclasses import replace

import pytest

from cdnbase.errors import InputError
from controller.experiment import Choice
from controller.strategy import Plan, Strategy
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one


def east_servers(results):
    return results.requests.filter(site="east")["served_by"].to_list()


def test_a_cache_at_its_session_limit_is_passed_over_until_one_ends(run, line, tmp_path):
    rows = "".join(f"{time},east,a,10\n" for time in (0, 1, 2, 3, 11))
    (tmp_path / "t.csv").write_text("time,site,object,duration\n" + rows)
    changes = {"trace.file": str(tmp_path / "t.csv"), "topology.nodes.2.sessions": 2}
    results = run("simulate", line.only(["edge-lru"]), changes)
    assert east_servers(results) == ["origin", "east", "east", "origin", "east"]


def test_a_session_that_ends_as_the_next_begins_leaves_room_for_it(run, line, tmp_path):
    rows = "0,east,a,0.1\n0.1,east,a,0.2\n0.3,east,a,0.4\n0.7,east,a,0.2\n0.8999,east,a,1\n"
    (tmp_path / "t.csv").write_text("time,site,object,duration\n" + rows)
    changes = {"trace.file": str(tmp_path / "t.csv"), "topology.nodes.2.sessions": 1}
    results = run("simulate", line.only(["edge-lru"]), changes)
    assert east_servers(results) == ["origin", "east", "east", "east", "origin"]


def test_a_service_limit_starts_again_with_each_slot(run, line):
    changes = {"topology.nodes.2.service": 1, "topology.nodes.2.storage": "3 objects", "slot": "6s"}
    results = run("simulate", line.only(["edge-lru"]), changes)
    assert east_servers(results) == ["origin", "origin", "east", "origin", "origin", "east"]


def test_a_dead_cache_is_passed_over_and_gets_its_placement_back(run, line):
    events = [{"at": "1s", "kill": "east"}, {"at": "5s", "restart": "east"}]
    results = run("simulate", line.only(["popular"]), {"forecast": "oracle", "events": events})
    assert east_servers(results) == ["east", "west", "west", "origin", "east", "east"]
    assert results.summary["runs"][0]["push_bytes"] == (4 + 2) * 65536


def test_with_the_origin_cut_off_only_objects_without_a_copy_fail(run, line):
    events = [{"at": "3s", "link_down": ["origin", "core"]}]
    results = run("simulate", line.only(["edge-lru"]), {"events": events})
    assert results.requests.filter(outcome="failed")["object"].to_list() == ["c", "c"]
    assert not results.ok


@pytest.mark.parametrize(
    ("plan", "chain", "message"),
    [
        (Plan({2: [0, 1, 2]}), [0], "places 3 objects on 'east', which holds 2 objects"),
        (Plan({1: [0]}), [0], "'core', which is not a cache"),
        (Plan({2: [3]}), [0], "not numbers from 0 to 2"),
        (Plan({"east": [0]}), [0], "use the numbers"),
        (None, [2, 3, 2], "through one node twice"),
        (None, [1], "'core', which is a router"),
        (None, [9], "node 9, which does not exist"),
        (None, None, "not a list of Hops"),
    ],
)
def test_an_impossible_plan_or_route_names_its_strategy(line, plan, chain, message):
    class Wrong(Strategy):
        def plan(self, slot):
            return plan

        def route(self, request):
            return chain

    job = resolve(line)
    config = replace(job.contenders[0], label="mine", strategy=Choice("wrong", Wrong))
    with pytest.raises(InputError, match=f"strategy 'mine' .*{message}"):
        simulate_one(job.experiment, config)
