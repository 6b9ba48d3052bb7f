"""Against a real scheduler and two worker processes on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from itertools import pairwise

import pytest

import testbed
from cdnbase.parallel import dask_pool

DASK = [sys.executable, "-P", "-m", "dask"]
QUIET = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
TIMES = ["plan_seconds", "wall_seconds"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address, and the workers by process id. Each worker sees `clients` as an empty folder."""
    import distributed

    home, clients = tmp_path_factory.mktemp("dask"), tmp_path_factory.mktemp("client")
    hide = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', clients]
    if not shutil.which("unshare") or subprocess.run([*hide, "true"]).returncode:
        hide = []
    started, found = [], home / "scheduler.json"

    def start(*command):
        environment = os.environ | {
            "CDNBED_LOCKS": str(home),
            "DASK_TEMPORARY_DIRECTORY": str(home),
        }
        started.append(subprocess.Popen(command, cwd=home, env=environment))

    try:
        start(*DASK, "scheduler", *QUIET, "--port", "0", "--scheduler-file", found)
        for _ in range(2):
            options = ["--nthreads", "1", "--no-nanny", "--scheduler-file", found]
            start(*hide, *DASK, "worker", *QUIET, *options)
        with distributed.Client(scheduler_file=str(found), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=100)
        address = json.loads(found.read_text())["address"]
        yield address, {worker.pid: worker for worker in started[1:]}, clients
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_each_worker_gets_the_shared_value_once_and_failures_stay_apart(cluster):
    def count(shared, task):
        time.sleep(0.02)
        shared.append(1 / task)
        return os.getpid(), len(shared)

    with testbed.Executor([], cluster[0]) as executor:
        seen = executor.map(count, [1] * 10) + executor.map(count, [1] * 10)
        ended = sorted(executor.as_completed(count, [1, 0, 1]))
    assert len(set(seen)) == 20
    assert {pid for pid, _ in seen} == set(cluster[1])
    assert ["ZeroDivisionError" in str(done.error) for done in ended] == [False, True, False]


@pytest.mark.emulation
def test_emulated_cells_on_one_machine_take_turns(cluster, line):
    def turn(job):
        began = time.time()
        time.sleep(0.1)
        return {"began": began, "ended": time.time(), "worker": os.getpid()}

    scenario = line.set({"emulation.pace": "serial"}).only(["edge-lru"])
    options = {"engine": "emulate", "scheduler": cluster[0]}
    real = testbed.sweep(scenario, {"strategies.0.policy": ["lru", "fifo"]}, seeds=1, **options)
    assert real.runs.select("engine", "cost").rows() == [("emulated", 80), ("emulated", 91)]
    turns = testbed.sweep(scenario, seeds=6, compute=turn, **options).runs.sort("began")
    assert all(a["ended"] <= b["began"] for a, b in pairwise(turns.to_dicts()))


def test_a_sweep_equals_the_local_one_though_a_worker_is_killed(cluster, line, tmp_path):
    address, workers, folder = cluster
    shutil.copy(line.folder / "requests.csv", folder)
    (folder / "placed.csv").write_text("node,object\neast,a\nwest,b\n")
    (folder / "coin_toss.py").write_text("def toss(rng): return rng.random() < 0.5\n")
    (folder / "coin.py").write_text(
        "import testbed\nfrom coin_toss import toss\n"
        "@testbed.strategy('coin')\nclass Coin(testbed.Strategy):\n"
        "    def route(self, request): return [(request.site, toss(self.context.rng)), 0]\n"
    )
    strategies = ["coin", {"name": "from-file", "file": "placed.csv"}]
    keys = {**line.keys, "plugins": ["coin.py"], "strategies": strategies}
    scenario, vary = testbed.Scenario(keys, folder), {"topology.storage": ["1 object", "2 objects"]}
    victim, busy = next(iter(workers)), tmp_path / "busy"

    def measure(experiment, run):
        # The victim finishes some cells, and is then caught in the middle of one.
        if os.getpid() == victim and experiment.seed > 2:
            busy.touch()
            os.kill(victim, 9)
        time.sleep(0.05 * (os.getpid() in pids))
        return {"worker": os.getpid()}

    pids = set(workers)
    remote = testbed.sweep(scenario, vary, seeds=8, measure=measure, scheduler=address)
    local = testbed.sweep(scenario, vary, seeds=8, workers=1)
    assert busy.exists() and workers[victim].wait(10) == -9
    assert remote.ok and set(remote.runs["worker"]) <= pids
    assert remote.runs.drop(*TIMES, "worker").equals(local.runs.drop(TIMES))
    assert local.runs["cost"].n_unique() > 2


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(dask_pool, "CONNECT_S", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(testbed.MachineError, match="no Dask scheduler answers"):
            testbed.Executor(None, f"tcp://127.0.0.1:{ours.getsockname()[1]}")
