"""nginx and Varnish in place of our own cache."""

import pytest

from cdnbase.errors import CdnbedError, InputError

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
    keys = {"strategies": ["lce", "popular"], "events": events, "trace": TRACE | {"rate": 100}}
    results = run("validate", line, caches(*programs) | keys)
    assert [check for check in results.validation["checks"] if check["ok"] is False] == []
    simulated, emulated = (
        results.nodes.filter(engine=e).drop("engine") for e in ("simulated", "emulated")
    )
    assert simulated.equals(emulated) and emulated.filter(node=NAME)["hits"].min() > 0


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
def test_a_configuration_that_drops_pushed_replicas_stops_the_run(run, line):
    config = {"name": "c", "text": "proxy_no_cache 1;"}
    with pytest.raises(CdnbedError, match="nginx did not keep object"):
        run("emulate", line, caches("cdnbed", "nginx", config) | {"strategies": ["popular"]})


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
