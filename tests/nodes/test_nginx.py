import pytest

from cdnbase.errors import InputError

NGINX = {
    "topology.nodes.1": {"name": "core", "role": "cache", "storage": "9MiB", "software": "nginx"},
    "topology.nodes.2.software": "nginx",
    "topology.nodes.2.storage": "9MiB",
    "topology.nodes.2.name": (NAME := "it's; $host }"),
    "topology.links.1.b": NAME,
    "trace": {"generator": "zipf", "requests": 60, "objects": 15, "size": "20KiB"},
}


@pytest.mark.emulation
def test_with_room_for_everything_nginx_agrees_with_the_simulator_and_the_kernel(run, line):
    results = run("validate", line.only(["edge-lru", "lce"]), NGINX | {"emulation.pace": "serial"})
    assert [check for check in results.validation["checks"] if check["ok"] is False] == []
    counts = results.nodes.drop("stored_bytes")
    simulated, emulated = (
        counts.filter(engine=e).drop("engine") for e in ("simulated", "emulated")
    )
    assert simulated.equals(emulated) and emulated.filter(node=NAME)["hits"].min() > 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"strategies": ["cooperative"]}, "runs only no-cache, edge, lce"),
        ({"strategies": [{"name": "edge", "policy": "fifo"}]}, "its own LRU"),
        ({"strategies": ["edge"], "events": [{"at": "0s", "kill": "west"}]}, "events"),
    ],
)
def test_what_nginx_cannot_run_is_refused(run, line, changes, cause):
    with pytest.raises(InputError, match=f"'core' is nginx, which .*{cause}"):
        run("emulate", line, NGINX | changes)
