from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.strategies.caching import Edge
from controller.strategy import STRATEGIES
from nodes.protocol import Hop
from testbed.runner import run_job
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve
from testbed.simulation import engine


@pytest.mark.parametrize(
    "strategy", ["no-cache", "edge", "lce", "hash-routing", "popular", "greedy"]
)
@settings(max_examples=5)
@given(st.integers(0, 999), st.sampled_from(["lru", "fifo", "sieve"]), st.booleans())
def test_serving_at_once_equals_serving_one_by_one(strategy, seed, policy, in_bytes):
    storage = "200KiB" if in_bytes else "9 objects"
    core = {"name": "core", "role": "cache", "storage": storage}
    changes = {
        "seed": seed,
        "slot": "50s",
        "topology.nodes.1": core,
        "topology.storage": storage,
        "trace": {
            "generator": "zipf",
            "requests": 1500,
            "objects": 80,
            "rate": 10,
            "size": "16KiB",
        },
        "trace.size_spread": 1,
        "strategies": [{"name": strategy, "policy": policy}],
    }
    job = resolve(Scenario.load("starter").set(changes))
    with patch.object(engine.OneByOne, "serve", side_effect=AssertionError):
        fast = run_job(job, "simulate")
    with patch.object(engine, "serve_at_once", return_value=None):
        plain = run_job(job, "simulate")
    for table in ("requests", "links", "nodes", "link_series"):
        assert getattr(fast, table).equals(getattr(plain, table))


def test_a_subclass_that_changes_route_alone_is_obeyed(run, line):
    @STRATEGIES.register("all-to-west")
    class AllToWest(Edge):
        def route(self, request):
            return (Hop(3, keep=True), Hop(0))

    try:
        results = run("simulate", line, {"strategies": ["all-to-west"]})
    finally:
        STRATEGIES.forget("all-to-west")
    assert set(results.requests["served_by"]) == {"west", "origin"}
