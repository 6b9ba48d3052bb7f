"""Copies that expire, objects that change, and purges, on both engines."""

import numpy as np
import polars as pl
import pytest

from cdnbase.errors import InputError
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve


def two_levels(storage="unlimited", **at_edges):
    caches = [{"name": name, "role": "cache", "storage": storage} for name in ("east", "west")]
    return {
        "nodes": [
            {"name": "origin", "role": "origin"},
            {"name": "core", "role": "cache", "storage": storage},
            *(cache | at_edges for cache in caches),
        ],
        "links": [
            {"a": "origin", "b": "core", "delay": "2ms", "cost": 10},
            {"a": "core", "b": "east", "delay": "1ms", "cost": 1},
            {"a": "core", "b": "west", "delay": "1ms", "cost": 1},
        ],
    }


@pytest.fixture
def scenario(tmp_path):
    """Requests are rows of time, site and object, and then of any further `columns`."""

    def make(requests, columns="", size=5000, **keys):
        rows = (",".join(map(str, (size, *request))) for request in requests)
        (tmp_path / "log.csv").write_text(f"size,time,site,object{columns}\n" + "\n".join(rows))
        usual = {
            "topology": two_levels(),
            "strategies": ["lce"],
            "emulation": {"pace": "serial", "dilation": 1},
        }
        return usual | {"trace": {"file": str(tmp_path / "log.csv")}} | keys

    return make


def rows(results, engine, *columns):
    return results.requests.filter(engine=engine).select(columns).rows()


def payload(results, engine):
    links = results.links.filter(pl.col("payload_bytes") > 0, engine=engine)
    return {f"{a}-{b}": sent for a, b, sent in links.select("src", "dst", "payload_bytes").rows()}


def disagreements(results):
    return [check for check in results.validation["checks"] if check["ok"] is False]


# With a lifetime of 10 s. Each row has the request, and then who answered it, the version and
# the age that the client got, whether that was stale, and how many copies were revalidated.
WORKED = [
    (0, "east", "origin", 0, 0, False, 0),
    (4, "west", "core", 0, 4, False, 0),
    (9, "west", "west", 0, 9, False, 0),
    # West has had its copy for only 6 s, but it was 4 s old on arrival.
    (10, "west", "origin", 0, 0, False, 2),
    (12, "east", "core", 0, 2, False, 1),
    # The object changes at 13 s.
    (15, "east", "east", 0, 5, True, 0),
    (21, "east", "origin", 1, 0, False, 2),
    (22, "west", "core", 1, 1, False, 1),
    # It changes again at 23 s, and is purged at 25 s.
    (24, "west", "west", 1, 3, True, 0),
    (26, "west", "origin", 2, 0, False, 0),
    (27, "east", "core", 2, 1, False, 0),
]
WORKED_KEYS = {
    "freshness": {"max_age": "10s"},
    "events": [
        {"at": "13s", "change": "a"},
        {"at": "23s", "change": "a"},
        {"at": "25s", "purge": "a"},
    ],
}


@pytest.mark.emulation
@pytest.mark.parametrize("software", ["cdnbed", "varnish"])
def test_the_worked_case_of_expiry_change_and_purge(run, scenario, software):
    keys = scenario([(at, site, "a") for at, site, *_ in WORKED], **WORKED_KEYS)
    results = run("validate", keys, {f"topology.nodes.{n}.software": software for n in (1, 3)})
    assert disagreements(results) == []
    columns = ("time", "site", "served_by", "version", "age_s", "stale", "revalidations")
    for summary in results.summary["runs"]:
        engine = summary["engine"]
        assert rows(results, engine, *columns) == WORKED
        assert payload(results, engine) == dict.fromkeys(
            ("origin-core", "core-east", "core-west"), 3 * 5000
        )
        counts = [summary[name] for name in ("revalidations", "origin_not_modified", "stale")]
        assert counts == [6, 1, 2]
        assert (summary["hit_ratio"], summary["byte_hit_ratio"]) == (7 / 11, 8 / 11)
        served = results.nodes.filter(engine=engine)["bytes_served"].to_list()
        assert served == [5000 * bodies for bodies in (3, 3, 2, 3)]


@pytest.mark.emulation
def test_a_pushed_replica_is_revalidated_and_comes_back_after_a_purge(run, scenario):
    keys = scenario(
        [(at, "east", "a") for at in (0, 5, 11, 14, 16, 30)],
        strategies=["popular"],
        forecast="oracle",
        freshness={"max_age": "10s"},
        events=[
            {"at": "12s", "change": "a"},
            {"at": "15s", "purge": "a"},
            {"at": "20s", "change": "a"},
        ],
    )
    results = run("validate", keys)
    assert disagreements(results) == []
    for summary in results.summary["runs"]:
        assert rows(results, summary["engine"], "served_by", "version", "age_s") == [
            *(("east", 0, 0), ("east", 0, 5), ("origin", 0, 0)),
            *(("east", 0, 3), ("east", 1, 1), ("origin", 2, 0)),
        ]
        assert (summary["push_cost"], summary["cost"]) == (2 * 11, 11)


def test_the_hit_ratio_under_a_lifetime_is_that_of_the_formula(run):
    """A miss starts a lifetime T, in which λT more requests hit: h = λT / (1 + λT)."""
    trace = {"generator": "zipf", "requests": 20_000, "objects": 10, "alpha": 1, "rate": 2}
    keys = {"topology": two_levels(), "trace": trace, "strategies": ["hash-routing"]}
    results = run("simulate", keys | {"freshness": {"max_age": "5s"}})
    share = 1 / np.arange(1, 11) / (1 / np.arange(1, 11)).sum()
    per_lifetime = 2 * share * 5
    expected = share @ (per_lifetime / (1 + per_lifetime))
    assert results.summary["runs"][0]["hit_ratio"] == pytest.approx(expected, abs=0.008)


STRATEGIES = ["lce", "lcd", "cooperative", "hash-routing", "popular", "greedy"]


def random_case(scenario, seed, requests=250, span_s=100):
    rng = np.random.default_rng(seed)
    times = np.sort(np.r_[0, rng.uniform(0, span_s, requests - 1)]).round(2)
    log = [
        (at, rng.choice(["east", "west"]), f"o{rng.integers(5)}", f"c{rng.integers(3)}")
        for at in times
    ]
    events = [
        {"at": f"{rng.uniform(0, span_s):.2f}s", kind: f"o{rng.integers(5)}"}
        for kind in ["change"] * 40 + ["purge"] * 8
    ]
    private = {"client_storage": "1 objects"} if seed % 2 else {}
    return scenario(
        log,
        ",client",
        topology=two_levels("3 objects", **private),
        freshness={"max_age": f"{(8, 8, 3, 20, 0)[seed % 5]}s"},
        events=events,
        strategies=STRATEGIES,
        forecast="oracle",
        slot=f"{span_s // 3 + 1}s",
    )


def assert_no_answer_is_too_old(keys, results):
    """Holds the version of each answer against the scenario's own list of events."""
    max_age_s, stale = float(keys["freshness"]["max_age"][:-1]), 0
    events = [(float(event["at"][:-1]), event) for event in keys["events"]]
    columns = ("time", "object", "version", "age_s", "stale")
    for at, name, version, age_s, is_stale in results.requests.select(columns).rows():
        changes, purges = (
            np.array([time for time, event in events if event.get(kind) == name and time <= at])
            for kind in ("change", "purge")
        )
        assert version >= np.sum(changes <= at - max_age_s)
        assert version >= np.sum(changes <= purges.max(initial=-1))
        assert age_s < max_age_s or age_s == 0
        assert is_stale == (version < len(changes))
        stale += is_stale
    assert bool(stale) == bool(max_age_s)


@pytest.mark.parametrize("seed", range(8))
def test_no_simulated_answer_outlives_its_lifetime_or_a_purge(run, scenario, seed):
    keys = random_case(scenario, seed, 150)
    changes = {"simulation.timing": "flows" if seed % 4 > 1 else "none"}
    assert_no_answer_is_too_old(keys, run("simulate", keys, changes))


@pytest.mark.emulation
@pytest.mark.parametrize("pace", ["serial", "max", "200x"])
def test_no_emulated_answer_outlives_its_lifetime_or_a_purge(run, scenario, pace):
    keys = random_case(scenario, 1, 150) | {"strategies": ["lcd", "greedy"]}
    keys["emulation"] |= {"pace": pace, "fidelity": "bytes"}
    results = run("validate" if pace == "serial" else "emulate", keys)
    assert_no_answer_is_too_old(keys, results)
    assert pace != "serial" or disagreements(results) == []
    # Only the plans and the purges of pushed replicas may stop a clock.
    assert results.summary["runs"][0].get("clock_stops", 0) <= 3


@pytest.mark.parametrize(
    "keys",
    [{"freshness": {"max_age": "10s"}}, {"strategies.0.policy": {"name": "ttl", "ttl": "10s"}}],
    ids=["max_age", "ttl"],
)
def test_a_request_is_not_sent_to_a_copy_that_has_expired(run, scenario, keys):
    log = [(0, "east", "a"), (1, "east", "b"), (9, "west", "b"), (10, "west", "a")]
    results = run("simulate", scenario(log, strategies=[{"name": "cooperative"}]), keys)
    assert results.requests["served_by"].to_list() == ["origin", "origin", "east", "origin"]
    assert results.nodes.filter(node="east")["requests"].item() == 3


def test_a_304_takes_a_round_trip_and_no_time_for_its_body(run, scenario):
    keys = scenario([(0, "east", "a"), (20, "east", "a"), (25, "west", "a"), (40, "core", "a")])
    slow = {"topology.links.0.bandwidth": "100kbit", "simulation.timing": "flows"}
    results = run("simulate", keys | {"freshness": {"max_age": "10s"}}, slow)
    whole, confirmed, _, _ = results.requests["download_ms"]
    # A link lets two frames pass at once, and the other 2 kB take 0.16 s.
    assert whole > 150 and 6 <= confirmed < 25


@pytest.mark.parametrize("edges", [{}, {"client_storage": "1 objects"}])
@pytest.mark.parametrize("events", [[], [{"at": "3.5s", "kill": "east"}]])
def test_a_304_does_not_bring_a_body_that_is_still_on_its_way(run, scenario, edges, events):
    log = [(at, "east", "a", "c") for at in (0, 1.5, 2, 3)]
    keys = scenario(log, ",client", 500_000, topology=two_levels(**edges), events=events)
    slow = {"topology.links.0.bandwidth": "1Mbit", "simulation.timing": "flows", "detection": "1s"}
    results = run("simulate", keys | {"freshness": {"max_age": "1s"}}, slow)
    assert min(at + ms / 1000 for at, ms in rows(results, "simulated", "time", "download_ms")) > 4


def test_a_traces_version_column_changes_objects(run, scenario):
    versions = ["x", "x", "y", "", "y", "x"]
    log = [(4 * n, "east", "a", version) for n, version in enumerate(versions)]
    keys = scenario([*log, (30, "east", "b", "z")], ",version", freshness={"max_age": "10s"})
    assert rows(run("simulate", keys), "simulated", "version", "stale") == [
        *((0, False), (0, False), (0, True), (1, False), (1, False), (1, True), (0, False))
    ]


def test_objects_change_at_the_given_rate(scenario):
    log = [(10 * n, "east", f"o{n % 100}") for n in range(101)]
    keys = scenario(log, freshness={"change_every": "20s"})
    freshness = resolve(Scenario.load(keys)).experiment.freshness
    counts = [freshness.version(key, 1000) for key in range(100)]
    assert np.mean(counts) == pytest.approx(50, abs=2.5)
    assert np.var(counts) == pytest.approx(50, rel=0.5)


def test_without_the_keys_there_is_no_freshness(run, scenario):
    log = [(0, "east", "a", "first"), (1, "east", "a", "second")]
    results = run("simulate", scenario(log, ",version"))
    assert "stale" not in results.requests.columns
    assert results.summary["runs"][0]["stale"] == 0
    assert run("simulate", scenario(log, ",version", freshness={})).summary["runs"][0]["stale"] == 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"freshness": {"max_age": "500ms"}}, "whole seconds"),
        ({"freshness": {"change_every": "0s"}}, "longer than 0s"),
        ({"freshness": {"change_every": "1us"}}, "a run can have 20,000,000"),
        ({"events": [{"at": "1s", "purge": "film2"}]}, "no object 'film2'. Did you mean 'film'"),
        ({"events": [{"at": "1s", "purge": "film", "change": "film"}]}, "exactly one"),
    ],
)
def test_faulty_keys_are_refused(run, scenario, keys, cause):
    with pytest.raises(InputError, match=cause):
        run("simulate", scenario([(0, "east", "film"), (100, "east", "film")], **keys))
