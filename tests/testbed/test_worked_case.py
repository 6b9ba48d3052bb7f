import pytest

ANSWERS = {
    "no-cache": (0, 114, [10, 6, 4]),
    "edge-lru": (3, 80, [7, 4, 3]),
    "edge-fifo": (2, 91, [8, 5, 3]),
}
DOWNSTREAM = [("origin", "core"), ("core", "east"), ("core", "west")]


def check_answers(results):
    for run in results.summary["runs"]:
        hits, cost, objects = ANSWERS[run["strategy"]]
        assert (run["requests"], run["failed"], run["hits"], run["cost"]) == (10, 0, hits, cost)
        links = results.links.filter(strategy=run["strategy"], engine=run["engine"])
        loads = links.select("src", "dst", "payload_bytes").rows()
        assert {(a, b): load / 65536 for a, b, load in loads if load} == dict(
            zip(DOWNSTREAM, objects, strict=True)
        )


def test_the_simulator_gives_the_known_answers(run, line):
    results = run("simulate", line)
    check_answers(results)
    assert results.links["wire_bytes"].null_count() == results.links.height
    misses = results.requests.filter(outcome="miss").select("site", "latency_ms").unique()
    assert dict(misses.rows()) == pytest.approx({"east": 24, "west": 26})


@pytest.mark.emulation
def test_the_emulator_gives_the_known_answers(run, line):
    results = run("validate", line, {"emulation": {"pace": "serial", "round_trip_slack": "20ms"}})
    check_answers(results)
    assert results.ok and len(results.summary["runs"]) == 6
    misses = results.requests.filter(engine="emulated", outcome="miss")
    for site, round_trip_ms in (("east", 24), ("west", 26)):
        assert misses.filter(site=site)["latency_ms"].min() >= round_trip_ms
    assert (
        results.nodes.filter(engine="emulated")
        .drop("engine")
        .equals(results.nodes.filter(engine="simulated").drop("engine"))
    )


def test_the_shared_copy_gives_them_too(run, shared):
    check_answers(run("simulate", shared / "example/scenario.yaml"))


def test_the_same_seed_gives_the_same_results_and_another_seed_does_not(run):
    first, again, other = (run("simulate", "starter", {"seed": seed}) for seed in (4, 4, 5))
    assert first.requests.equals(again.requests) and first.links.equals(again.links)
    assert not first.links.equals(other.links)


def test_size_scale_changes_bytes_on_links_and_nothing_else(run):
    sized = {"topology.cost_per": "1MB", "topology.nodes.2.storage": "500KiB"}
    full, scaled = (run("simulate", "starter", sized | {"size_scale": s}) for s in (1, 1 / 64))
    assert full.runs.select("hits", "cost").equals(scaled.runs.select("hits", "cost"))
    assert (full.links["payload_bytes"] == scaled.links["payload_bytes"] * 64).all()
