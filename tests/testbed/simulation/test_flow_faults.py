"""Faults that the controller learns of late, background pushes and prefetches."""

import numpy as np
import pytest
from pytest import approx

from controller.strategies.caching import Edge
from controller.strategy import STRATEGIES
from nodes.protocol import Outcome, Purpose
from tests.testbed.simulation.flow_runs import CACHE, MB, WIRE, network, random_case, run_flows

SHORT = {"queue": "50kB"}
LINE = network(("origin", "edge", 1, 1, SHORT), ("edge", "home", None, 1), edge=CACHE)
TRIANGLE = network(
    ("origin", "home", 1, 1, SHORT),
    ("origin", "detour", 1, 1, SHORT),
    ("detour", "home", 1, 1, SHORT),
)
CUT = {"at": "4s", "link_down": ["origin", "home"]}


def delivered_mb(run):
    return (run.ledger.bytes[Purpose.DELIVERY].sum(axis=1)[::2] / MB).tolist()


def test_a_killed_cache_breaks_its_transfers_and_clients_go_to_the_origin():
    requests = [(0, "home", 0), (20, "home", 1), (40, "home", 1)]
    events = [{"at": "4s", "kill": "edge"}]
    run = run_flows(LINE, requests, [10 * MB, 100], "edge", events=events, detection="30s")
    assert run.outcomes.outcome.tolist() == [Outcome.MISS] * 3
    # The second is refused by the cache, and the third is not sent there.
    assert run.outcomes.download_s.tolist() == approx([14, 0.006, 0.004], rel=0.02)
    assert delivered_mb(run) == approx([14, 14], rel=0.02)
    assert not run.clock_stops


def test_a_transfer_over_a_cut_link_goes_on_once_routes_have_changed():
    requests = [(0, "home", 0), (30, "home", 1)]
    run = run_flows(TRIANGLE, requests, [10 * MB, 1], events=[CUT], detection="1s")
    # Retransmissions come 0.2, 0.6 and 1.4 s after the cut.
    assert run.outcomes.download_s[0] == approx(4 + 1.4 + 6, rel=0.02)
    assert delivered_mb(run) == approx([4, 6, 6], rel=0.02)
    assert (run.carried.sum(axis=1)[::2] / MB / WIRE).tolist() == approx([4, 6, 6], rel=0.02)


def test_a_client_times_out_and_starts_again_until_the_controller_knows():
    requests = [(0, "home", 0), (30, "home", 1)]
    run = run_flows(TRIANGLE, requests, [10 * MB, 1], events=[CUT], detection="4.5s")
    # Tries start at 6 s and 8 s, and the second SYN of the last gets through.
    assert run.outcomes.download_s[0] == approx(9 + 10, rel=0.02)
    assert delivered_mb(run) == approx([4, 10, 10], rel=0.02)


def test_a_request_that_no_route_can_serve_fails_once():
    line, requests = network(("origin", "home", 1, 1)), [(0, "home", 0), (5, "home", 0)]
    run = run_flows(line, requests, [10 * MB], events=[CUT], detection="3s")
    assert run.outcomes.outcome.tolist() == [Outcome.FAILED] * 2
    assert np.isnan(run.outcomes.download_s).all()
    assert delivered_mb(run) == approx([4], rel=0.25)


def test_a_client_gives_up_at_once_where_the_controller_knows_of_no_route():
    line, events = (
        network(("origin", "home", 1, 1)),
        [CUT, {"at": "7s", "link_up": CUT["link_down"]}],
    )
    requests = [(0, "home", 0), (7.5, "home", 0), (8.5, "home", 0)]
    run = run_flows(line, requests, [100], events=events, detection="1s")
    assert run.outcomes.outcome.tolist() == [Outcome.MISS, Outcome.FAILED, Outcome.MISS]


def test_a_link_that_changes_under_a_transfer_changes_its_rate():
    change = {"link": ["origin", "edge"], "bandwidth": f"{2 * 8 * WIRE}Mbit"}
    events, requests = [{"at": "40s", "set_link": change}], [(0, "edge", 0), (99, "edge", 1)]
    run = run_flows(LINE, requests, [100 * MB, 1], events=events, detection="5s")
    assert run.outcomes.download_s[0] == approx(40 + 30, rel=0.01)


@pytest.mark.parametrize(("rate", "whole_s"), [("4Mbit", 40), (None, 20)])
def test_a_replica_serves_only_once_its_background_copy_is_whole(rate, whole_s):
    requests = [(0, "edge", 1), (whole_s - 1, "edge", 0), (whole_s + 30, "edge", 0)]
    push = {"mode": "background", "rate": rate}
    run = run_flows(LINE, requests, [20 * MB, 1], "popular", push=push)
    assert run.outcomes.outcome.tolist() == [Outcome.MISS, Outcome.MISS, Outcome.HIT]
    (record,) = run.pushes
    assert (record.replicas, record.on_time) == (2, 0)
    assert record.in_place_s == approx(whole_s, abs=1.5)
    assert run.ledger.moved_bytes[Purpose.PUSH] == 20 * MB + 1
    assert not run.clock_stops


def test_a_capped_push_leaves_users_the_rest_of_the_link():
    line = network(("origin", "edge", 1, 1, SHORT), edge=CACHE)
    push = {"mode": "background", "rate": "2Mbit"}
    run = run_flows(line, [(0, "edge", 0)], [75 * MB], "popular", push=push)
    assert run.outcomes.download_s[0] == approx(75 / 0.75, rel=0.01)
    assert run.pushes[0].in_place_s == approx(75 / 0.25, rel=0.01)


class NextObject(Edge):
    def on_served(self, request, server, outcome):
        return [(self.directory.home(request.site), min(request.object + 1, 2))]


@pytest.fixture
def next_object(monkeypatch):
    get = STRATEGIES.get
    monkeypatch.setattr(STRATEGIES, "get", lambda name: NextObject if name == "edge" else get(name))


@pytest.mark.parametrize(
    ("timing", "second"), [("none", Outcome.HIT), ("flows", Outcome.COLLAPSED)]
)
def test_a_prefetch_is_a_push_and_takes_time_only_with_flows(next_object, timing, second):
    requests = [(0, "edge", 0), (14, "edge", 1), (50, "edge", 2)]
    run = run_flows(LINE, requests, [10 * MB] * 3, "edge", simulation={"timing": timing})
    assert run.outcomes.outcome.tolist() == [Outcome.MISS, second, Outcome.HIT]
    assert run.ledger.moved_bytes.tolist() == [10 * MB + 3 * 10 * MB, 20 * MB, 0]
    if timing == "flows":
        assert run.outcomes.download_s.tolist() == approx([10, 6, 0], abs=0.1)


@pytest.mark.parametrize("seed", range(10))
def test_under_any_faults_each_request_ends_once_and_links_carry_what_is_booked(seed):
    topology, requests, sizes, strategy = random_case(seed)
    rng, span_s = np.random.default_rng(seed), requests[-1][0]
    link = topology["links"][rng.integers(5)]
    ends, node = [link["a"], link["b"]], str(rng.choice(list("abd")))
    times_s = np.sort(rng.uniform(0, span_s / 2, (2, 2))).ravel().tolist()
    faults = [{"kill": node}, {"restart": node}, {"link_down": ends}, {"link_up": ends}]
    run = run_flows(
        topology,
        requests,
        sizes,
        str(rng.choice([strategy, "popular"])),
        events=[fault | {"at": f"{at_s:f}s"} for fault, at_s in zip(faults, times_s, strict=True)],
        detection=f"{span_s / 10:f}s",
        timeout=f"{max(span_s / 30, 1):f}s",
        slot=f"{span_s / 3:f}s",
        push={"mode": "background", "rate": "3Mbit"} if seed % 2 else {},
    )
    served = run.outcomes.outcome != Outcome.FAILED
    assert (np.isfinite(run.outcomes.download_s) == served).all()
    payload, carried = run.ledger.bytes.sum(axis=(0, 2)), run.carried.sum(axis=1)
    assert run.ledger.bytes.min() >= -2
    if seed % 2:
        assert (carried >= payload * WIRE - 100).all()
        assert carried.sum() <= 1.5 * payload.sum() * WIRE + 100 * 1514
