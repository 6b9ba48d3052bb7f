"""Whole runs of the peer-assisted strategies."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from cdnbase.errors import InputError
from controller.strategies.bundles.offers import Bundles
from nodes.protocol import Purpose
from testbed.results.summary import summarise
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one

SMALL = Scenario.load("bundles").set(
    {
        "topology.domains": 4,
        "topology.metros": 2,
        "topology.clients": 20,
        "topology.storage": "4 objects",
        "trace.days": 0.5,
        "trace.views": 100,
    }
)


def simulate(strategy, changes=None):
    job = resolve(SMALL.set({"strategies": [strategy], **(changes or {})}))
    return job.experiment, simulate_one(job.experiment, job.contenders[0])


def cost(run):
    return run.ledger.cost[Purpose.DELIVERY].sum()


def service_model_cost(experiment, offers):
    """The paper's service with FIFO caches of four, as plainly as it can be written."""
    names, caches, total = experiment.topology.names, defaultdict(list), 0
    for request in experiment.trace:
        site = names[request.site]
        own = caches[site, request.client]
        keys, discard = offers.get(request.time_s) or ([request.object], [])
        own[:] = [key for key in own if key not in discard]
        for key in (key for key in keys if key not in own):
            domains = {s[:2] for (s, _), held in caches.items() if "-a" in s and key in held}
            total += 1 if site[:2] in domains else 50 if domains else 2000
            own[:] = [*own[-3:], key]
    return total


def test_peer_assisted_costs_what_the_service_model_says():
    experiment, run = simulate({"name": "peer-assisted", "policy": "fifo"})
    assert cost(run) == service_model_cost(experiment, {})


def test_every_download_of_a_bundle_is_paid_for_and_clients_get_what_they_came_for():
    offers = {}

    class Recorded(Bundles):
        def offer(self, request):
            offers[request.time_s] = super().offer(request)
            return offers[request.time_s]

    job = resolve(SMALL.only(["bundles"]))
    (config,), experiment = job.contenders, job.experiment
    recorded = replace(config, strategy=replace(config.strategy, target=Recorded))
    run = simulate_one(experiment, recorded)
    taken = list(filter(None, offers.values()))
    assert run.figures["bundles_taken"] == len(taken) > 20
    assert run.outcomes.extra_downloads == sum(len(offer.objects) - 1 for offer in taken) > 20
    assert cost(run) == service_model_cost(experiment, offers)
    assert np.array_equal(run.outcomes.object, experiment.trace.object)


@pytest.mark.parametrize("policy", ["fifo", "lru"])
@pytest.mark.parametrize("name", ["bundles", "bundles-full"])
def test_with_offers_off_the_gain_is_exactly_zero(name, policy):
    _, without = simulate({"name": "peer-assisted", "policy": policy})
    _, off = simulate({"name": name, "policy": policy, "offers": False})
    _, on = simulate({"name": name, "policy": policy})
    assert off.figures["bundle_selections"] > 100
    assert np.array_equal(off.ledger.bytes, without.ledger.bytes)
    assert cost(on) < cost(off) == cost(without)


def test_offers_are_taken_as_often_as_equation_1_says():
    figures = simulate("bundles", {"trace.days": 3, "trace.interval": "10min"})[1].figures
    share, offered = figures["offer_probability"], figures["bundles_offered"]
    spread = (share * (1 - share) / offered) ** 0.5
    assert spread < 0.02
    assert figures["bundles_taken"] / offered == pytest.approx(share, abs=3 * spread)


def test_figures_leave_out_the_warm_up():
    whole = simulate("bundles")[1].figures
    first = simulate("bundles", {"trace.end": "5h"})[1].figures
    rest = simulate("bundles", {"warmup": "5h"})[1].figures
    for name in ("bundles_offered", "bundles_taken", "cache_changes_followed"):
        assert 0 < rest[name] == whole[name] - first[name]


def test_a_peer_in_the_same_metro_comes_before_one_beyond_the_core():
    experiment, run = simulate("peer-assisted", {"topology.storage": "1000 objects"})
    delay_s, holders = experiment.topology.routes.delay_s, defaultdict(set)
    for request, server in zip(experiment.trace, run.outcomes.server, strict=True):
        if holders[request.object] and server != request.site:
            least_s = delay_s[request.site, list(holders[request.object])].min()
            assert delay_s[request.site, server] == pytest.approx(least_s)
        if request.site in experiment.topology.caches:
            holders[request.object].add(request.site)


@pytest.mark.parametrize("name", ["bundles", "bundles-full"])
def test_requests_go_round_dead_and_cut_off_altruists(name):
    events = [{"at": "2h", "kill": "d0-a0"}, {"at": "2h", "link_down": ["d1", "d1-a0"]}]
    experiment, run = simulate(name, {"events": events})
    index, trace = experiment.topology.index, experiment.trace
    others = (trace.time_s >= 7200) & (trace.site != index["d1-a0"])
    assert not {index["d0-a0"], index["d1-a0"], -1} & set(run.outcomes.server[others])


@pytest.mark.parametrize(
    "changes",
    [
        {"topology.altruists": 0},
        {"topology.altruists": 1},
        {"topology.domains": 1},
        {"topology.clients": 1, "topology.altruists": 0.5},
        {"topology.storage": "256KiB"},
        {"topology.storage": "1KiB"},
        {"topology.local_cost": 0, "topology.global_cost": 0},
        {"trace.articles": 1},
        {"trace.a": 1e-9},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["bundles", "bundles-full"])
def test_corner_settings_run(name, changes):
    summary = summarise(*simulate(name, {"trace.days": 0.1, **changes}))
    assert summary["failed"] == 0 < summary["cost"]


def test_a_map_without_the_papers_tiers_is_refused():
    with pytest.raises(InputError, match=r"orange has paths .* use `isp-tiers`"):
        simulate("peer-assisted", {"topology": "orange"})


def test_a_trace_without_probabilities_is_refused():
    with pytest.raises(InputError, match="generator: news"):
        simulate("bundles", {"trace": {"generator": "zipf", "requests": 10}})


@pytest.mark.emulation
def test_real_nodes_take_the_same_offers_request_by_request(run):
    changes = {"trace.head": 250, "trace.interval": "10min", "emulation.pace": "serial"}
    changes["emulation.round_trip_slack"] = "50ms"
    results = run("validate", SMALL.only(["bundles", "bundles-full"]), changes)
    checks = [c for c in results.validation["checks"] if "latency" not in c["check"]]
    assert [check for check in checks if not check["ok"]] == []
    runs = results.summary["runs"]
    assert [r["figures"] for r in runs[:2]] == [r["figures"] for r in runs[2:]]
    assert all(r["extra_downloads"] > 0 for r in runs)
