"""The strategies and the forecast as a scenario uses them."""

import numpy as np
import pytest

import testbed
from cdnbase.errors import InputError
from controller.forecasts.accuracy import accuracy
from controller.forecasts.outlook import Outlook
from controller.strategies.telco.instance import requests_within
from testbed.results.summary import summarise
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one
from traces.model import Catalogue, Trace

SMALL = {
    "topology": {"name": "orange", "storage": "8 objects", "sessions": "unlimited"},
    "trace": {"generator": "vod", "requests": 1500, "videos": 60, "users": 200, "days": 2},
    "warmup": "1d",
    "forecast": "oracle",
}
GENETIC = {"name": "genetic", "population": 8, "generations": 6, "workers": 1, "mutation": 0.05}


def run(strategy, changes=None, scenario=SMALL):
    job = resolve(testbed.Scenario.load(scenario | {"strategies": [strategy]}).set(changes or {}))
    done = simulate_one(job.experiment, job.contenders[0])
    return summarise(job.experiment, done) | {"pinned": done.pinned, "server": done.outcomes.server}


def triangle(**cache):
    """Three caches. The way from a to b is short and dear, and c is further than the origin."""
    links = [("pop", "a", 5, 100), ("pop", "b", 5, 100), ("pop", "c", 5, 100)]
    links += [("a", "b", 1, 50), ("a", "c", 7, 1)]
    return {
        "routing": "delay",
        "nodes": [{"name": "pop", "role": "origin"}]
        + [{"name": name, "role": "cache", "storage": "12 objects", **cache} for name in "abc"],
        "links": [{"a": a, "b": b, "delay": f"{ms}ms", "cost": cost} for a, b, ms, cost in links],
    }


@pytest.mark.parametrize("limits", [{}, {"service": 120}])
def test_under_the_oracle_a_run_costs_what_optimal_planned(limits):
    done = run("optimal", {"topology": triangle(**limits)})
    assert done["cost"] == pytest.approx(done["figures"]["objective"])
    assert 0.995 * done["cost"] <= done["lower_bound"] <= done["cost"]
    assert (done["hits"] == 360) == bool(limits)


def test_the_lower_bound_holds_where_a_run_beats_the_limit_made_from_sessions():
    done = run("optimal", {"topology": triangle(sessions=8)})
    assert done["lower_bound"] <= done["cost"] < done["figures"]["objective_bound"]
    assert done["cost"] > run("optimal", {"topology": triangle()})["cost"]


def test_paying_for_pushes_lowers_the_total_and_the_bound_stays_on_delivery():
    changes = {"topology": triangle(), "slot": "3h"}
    free, paid = (run({"name": "optimal", "push_weight": w}, changes) for w in (0, 1))
    assert paid["cost"] + paid["push_cost"] < free["cost"] + free["push_cost"]
    assert paid["cost"] + paid["push_cost"] == pytest.approx(paid["figures"]["objective"])
    assert paid["lower_bound"] <= free["cost"] < paid["cost"]


def test_only_fill_pushes_what_the_forecast_has_no_use_for():
    changes = {"topology": triangle(storage="50 objects"), "warmup": "47h"}
    sizes = [
        {len(keys) for keys in run({"name": "optimal", "fill": fill}, changes)["pinned"].values()}
        for fill in (False, True)
    ]
    assert max(sizes[0]) < 50
    assert sizes[1] == {50}


@pytest.mark.parametrize("strategy", ["random-placement", "proportional", GENETIC])
def test_other_placements_fill_every_cache_and_cost_more_than_the_bound(strategy):
    changes = {"topology": triangle()}
    done = run(strategy, changes)
    assert {len(keys) for keys in done["pinned"].values()} == {12}
    assert done["cost"] > run("optimal", changes)["lower_bound"]
    assert done["cost"] == run(strategy, changes)["cost"]


@pytest.mark.parametrize("strategy", ["optimal", "random-placement", "proportional", GENETIC])
def test_plans_survive_empty_slots_bytes_and_faults(strategy):
    changes = {
        "topology": triangle(storage="9GB") | {"cost_per": "1GB"},
        "trace.requests": 12,
        "slot": "2h",
        "events": [{"at": "25h", "kill": "a"}, {"at": "30h", "link_down": ["pop", "c"]}],
    }
    done = run(strategy, changes)
    assert done["hits"] > 0
    assert done["failed"] == 0


def test_a_cooperation_group_goes_by_distance_and_skips_full_caches(tmp_path):
    rows = ["0,c", "1,b", "2,a", "200,a", "201,a", "202,a"]
    file = tmp_path / "requests.csv"
    file.write_text("time,site,object,duration\n" + "".join(f"{row},x,100\n" for row in rows))
    scenario = {"topology": triangle(sessions=1), "trace": {"file": str(file)}}
    pop, a, b = 0, 1, 2
    assert run("cooperative-groups", None, scenario)["server"].tolist() == [pop, pop, b, a, b, pop]


def test_sessions_become_requests_by_the_peak_of_the_past():
    # Eleven requests in 100 s, of which three are open at the peak.
    time_s, zeros = np.arange(11) * 10.0, np.zeros(11, int)
    past = Trace(Catalogue(["x"], np.ones(1, int)), time_s, zeros, zeros, None, np.full(11, 25.0))
    assert requests_within(np.array([6, np.inf]), past, 1010).tolist() == [222, np.inf]


def test_genetic_stops_when_no_offspring_survives():
    done = run(GENETIC | {"generations": 99, "patience": 3}, {"topology.storage": "unlimited"})
    assert done["figures"]["generations"] == 3


def test_genetic_goes_on_from_its_checkpoint_as_if_never_stopped(tmp_path):
    kept = GENETIC | {"checkpoint": str(tmp_path)}
    stopped = [run(kept | {"time_budget": "0s"}) for _ in range(3)]
    assert [done["figures"]["generations"] for done in stopped] == [0, 1, 2]
    assert "time_budget" in stopped[0]["warnings"][0]
    run(kept)
    run(GENETIC | {"checkpoint": str(tmp_path / "unbroken")})
    resumed, unbroken = (dict(np.load(file)) for file in sorted(tmp_path.rglob("*.npz")))
    np.testing.assert_equal(resumed, unbroken)
    assert run(kept, {"seed": 2})["pinned"] == run(GENETIC, {"seed": 2})["pinned"]


def test_a_bad_checkpoint_is_named(tmp_path):
    run(GENETIC | {"checkpoint": str(tmp_path)})
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:100])
    with pytest.raises(InputError, match=f"{file.name} cannot be read; delete it"):
        run(GENETIC | {"checkpoint": str(tmp_path)})
    with pytest.raises(InputError, match="checkpoint: cannot write in"):
        run(GENETIC | {"checkpoint": str(file)})


def test_accuracy_substitutes_that_share_of_videos_or_of_users():
    job = resolve(testbed.Scenario.load(SMALL))
    # The past has only object 0 at site 1, and the future only object 1 at site 2.
    key = np.repeat([0, 1], 100)
    trace = Trace(job.experiment.trace.catalogue, np.arange(200.0), key, key + 1)
    experiment = type(job.experiment)(job.experiment.topology, trace)

    def forecast(start_s, **options):
        demand = accuracy(
            Outlook(experiment, start_s, 200, np.random.default_rng(1), True), **options
        )
        return list(zip(demand.object, demand.site, demand.count, strict=True))

    assert forecast(100, a=1) == [(1, 2, 100)]
    assert forecast(100, a=0.7, substitute="videos") == [(0, 2, 30), (1, 2, 70)]
    assert forecast(100, a=0.7, substitute="users") == [(1, 1, 30), (1, 2, 70)]
    with pytest.raises(InputError, match="warmup"):
        forecast(0, a=0.7)


@pytest.mark.emulation
def test_the_engines_agree_on_push_and_lru_where_sessions_bind():
    strategies = ["optimal", GENETIC | {"workers": 2}, "cooperative-groups"]
    changes = {"topology": triangle(sessions=3), "trace.requests": 500, "size_scale": 1e-6}
    results = testbed.validate(SMALL | {"strategies": strategies}, changes, pace="serial")
    assert results.validation["agree"]
