"""nginx and Varnish in place of our own cache."""

import polars as pl
import pytest

from cdnbase.errors import CdnbedError, InputError
from testbed.emulation import dilation
from testbed.scenario.resolve import resolve

NAME = "it's; $host }\""
TRACE = {"generator": "zipf", "requests": 60, "objects": 15, "size": "20KiB"}


def caches(core, east, config=None):
    keys = {
        "topology.nodes.1": {"name": "core", "role": "cache", "storage": "9MiB", "software": core},
        "topology.nodes.2": {"name": NAME, "role": "cache", "storage": "9MiB", "software": east},
        "topology.links.1.b": NAME,
        "trace": TRACE,
        "forecast": "oracle",
        "emulation": {"pace": "serial", "dilation": 1},
    }
    return keys | ({"topology.nodes.2.config": config} if config else {})


@pytest.mark.emulation
@pytest.mark.parametrize("programs", [("nginx", "varnish"), ("varnish", "nginx")])
def test_with_room_for_everything_they_agree_with_the_simulator_and_the_kernel(run, line, programs):
    events = [{"at": "0.2s", "change": "1"}, {"at": "0.3s", "purge": "1"}]
    keys = {"strategies": ["lcd", "popular"], "events": events, "trace": TRACE | {"rate": 100}}
    results = run("validate", line, caches(*programs) | keys)
    assert [check for check in results.validation["checks"] if check["ok"] is False] == []
    simulated, emulated = (
        results.nodes.filter(engine=e).drop("engine") for e in ("simulated", "emulated")
    )
    assert simulated.equals(emulated) and emulated.filter(node=NAME)["hits"].min() > 0


@pytest.mark.emulation
def test_varnish_reports_what_it_evicts_to_a_strategy_that_asks_neighbours(run, line):
    trace = {"generator": "zipf", "requests": 150, "objects": 60, "alpha": 0.3, "size": "100kB"}
    keys = caches("cdnbed", "varnish") | {"topology.nodes.2.storage": "1MiB", "trace": trace}
    keys |= {"topology.nodes.1": {"name": "core", "role": "router"}}
    results = run("emulate", line, keys | {"strategies": ["cooperative"]})
    varnish = results.nodes.filter(node=NAME).row(0, named=True)
    misses = results.requests.filter(site=NAME).filter(pl.col("served_by") != NAME)
    assert (varnish["stored"], varnish["evicted"]) == (10, len(misses) - 10)
    assert len(results.requests.filter(site="west", served_by=NAME)) > 0


@pytest.mark.emulation
def test_a_background_push_replaces_what_nginx_holds(run, line, tmp_path):
    rows = (f"{n / 4},east,{'ab'[n // 4]},1000\n" for n in range(8))
    (tmp_path / "log.csv").write_text("time,site,object,size\n" + "".join(rows))
    keys = {"topology.nodes.2.software": "nginx", "topology.nodes.2.storage": "1 objects"}
    keys |= {"trace": {"file": str(tmp_path / "log.csv")}, "slot": "1s", "forecast": "oracle"}
    keys |= {"push": {"mode": "background"}, "emulation": {"pace": "2x", "dilation": 1}}
    results = run("emulate", line, keys | {"strategies": ["popular"]})
    assert results.nodes.filter(node="east").select("stored", "evicted").row(0) == (1, 0)
    assert results.summary["runs"][0]["push_bytes"] == 2000


@pytest.mark.emulation
def test_the_users_own_configuration_is_what_runs(run, line, tmp_path):
    (tmp_path / "twice.conf").write_text("proxy_cache_min_uses 2;\nadd_header Mine 1;")
    (tmp_path / "never.vcl").write_text(
        'vcl 4.1;\nbackend default { .host = "127.0.0.1"; }\nsub vcl_recv { return (pass); }'
    )
    keys = caches("varnish", "nginx", str(tmp_path / "twice.conf"))
    keys |= {"topology.nodes.1.config": str(tmp_path / "never.vcl"), "strategies": ["lce"]}
    results = run("emulate", line, keys)
    asked = results.requests.filter(site=NAME)["object"].value_counts()["count"]
    hits = dict(results.nodes.select("node", "hits").rows())
    assert hits[NAME] == sum(max(count - 2, 0) for count in asked) > 0 == hits["core"]
    assert "twice.conf sets a lifetime" in results.summary["runs"][0]["warnings"][-1]


@pytest.mark.emulation
@pytest.mark.parametrize(
    ("software", "text", "message"),
    [
        ("nginx", "\n\nproxy_cash on;", r'unknown directive "proxy_cash" in my file:3'),
        ("varnish", "\nsub vcl_recv { set req.ur = 1; }", r"(?s)req.ur.*'my file' Line 2 Pos"),
    ],
)
def test_a_faulty_configuration_stops_the_run_with_the_programs_message(
    run, line, software, text, message
):
    with pytest.raises(InputError, match=message):
        run(
            "emulate",
            line.only(["edge-lru"]),
            caches("cdnbed", software, {"name": "my file", "text": text}),
        )


@pytest.mark.emulation
def test_a_program_that_ends_by_itself_has_the_last_word(run, line):
    config = {"name": "c", "text": 'sub vcl_init { return (fail("no licence")); }'}
    with pytest.raises(CdnbedError, match=r"(?s)no licence.*Varnish ended with status \d+\s*$"):
        run("emulate", line.only(["edge-lru"]), caches("cdnbed", "varnish", config))


@pytest.mark.emulation
def test_a_configuration_that_drops_pushed_replicas_stops_the_run(run, line):
    config = {"name": "c", "text": "proxy_no_cache 1;"}
    with pytest.raises(CdnbedError, match="nginx did not keep object"):
        run("emulate", line, caches("cdnbed", "nginx", config) | {"strategies": ["popular"]})


def test_the_simulator_says_that_it_does_not_follow_a_configuration(run, line):
    keys = caches("cdnbed", "nginx", {"name": "my.conf", "text": "proxy_cache off;"})
    results = run("simulate", line.only(["edge-lru"]), keys)
    assert "does not read my.conf" in results.summary["runs"][0]["warnings"][0]


@pytest.mark.parametrize(("software", "factor"), [("cdnbed", None), ("nginx", 1)])
def test_the_hosts_speed_does_not_slow_the_trace_against_a_programs_timers(line, software, factor):
    job = resolve(line.set(caches("cdnbed", software) | {"emulation": {"pace": "1x"}}))
    assert dilation.fixed(job.experiment, job.settings) == factor


@pytest.mark.parametrize(
    ("software", "changes", "cause"),
    [
        ("nginx", {"strategies": ["adaptive-tiers"]}, "is no index server"),
        ("nginx", {"strategies": [{"name": "edge", "policy": "fifo"}]}, "its own LRU"),
        ("nginx", {"freshness": {"max_age": "1h"}}, "wall clock"),
        ("varnish", {"size_scale": 0.1}, "needs 1,048,576 bytes of storage, and has 943,718"),
    ],
)
def test_what_a_program_cannot_run_is_refused(run, line, software, changes, cause):
    with pytest.raises(InputError, match=f"(?i)'core' is {software}, which .*{cause}"):
        run("emulate", line, caches(software, "cdnbed") | {"strategies": ["edge"]} | changes)
