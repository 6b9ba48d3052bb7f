"""The simulator against a bare LRU loop and against libCacheSim, and its growth to 20 million.

Run: python benchmarks/simulator.py [one-by-one]
"""

import os
import subprocess
import sys
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, process_time

import libcachesim
import numpy as np
import yaml

from testbed.scenario.load import Scenario
from testbed.scenario.resolve import Job, resolve
from testbed.simulation.engine import simulate_one

REQUESTS, CAPACITY = 2_000_000, 1000


def scenario(requests: int, strategy: str) -> dict:
    """A tree of 20 caches: 16 with clients, under 4 under the origin."""
    parents = {f"p{n}": "origin" for n in range(4)} | {f"e{n}": f"p{n // 4}" for n in range(16)}
    caches = [
        {
            "name": name,
            "role": "cache",
            "storage": f"{CAPACITY} objects",
            "clients": int(name < "p"),
        }
        for name in parents
    ]
    links = [{"a": name, "b": parent, "delay": "2ms"} for name, parent in parents.items()]
    return {
        "topology": {"nodes": [{"name": "origin", "role": "origin"}, *caches], "links": links},
        "trace": {"generator": "zipf", "requests": requests, "objects": 100_000, "alpha": 0.8},
        "forecast": "oracle",
        "strategies": [strategy],
    }


def bare_lru_s(keys: list[int]) -> float:
    cache, started = OrderedDict(), perf_counter()
    for key in keys:
        if key in cache:
            cache.move_to_end(key)
        else:
            cache[key] = None
            if len(cache) > CAPACITY:
                cache.popitem(last=False)
    return perf_counter() - started


def libcachesim_s(keys: np.ndarray, folder: Path) -> float:
    """Its C loop over a binary trace, which is its fastest way."""
    records = np.ones(len(keys), "<u4,<u8,<u4,<i8")
    records["f1"] = keys
    records.tofile(folder / "trace.bin")
    kind = libcachesim.TraceType.ORACLE_GENERAL_TRACE
    reader = libcachesim.TraceReader(str(folder / "trace.bin"), kind)
    cache, started = libcachesim.LRU(CAPACITY, hashpower=16), perf_counter()
    cache.process_trace(reader)
    return perf_counter() - started


def whole_process(requests: int, folder: Path, *flags: str) -> tuple[float, float]:
    """Seconds and peak GiB of `cdnbed simulate`, from its start to its written results."""
    (folder / "lce.yaml").write_text(yaml.safe_dump(scenario(requests, "lce")))
    command = [
        sys.executable,
        "-P",
        "-m",
        "testbed",
        "simulate",
        "lce.yaml",
        "--out=out",
        "--force",
    ]
    started = perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(subprocess.Popen([*command, *flags], cwd=folder, **quiet).pid, 0)
    assert status == 0
    return perf_counter() - started, usage.ru_maxrss / 2**20


def fixed_placement_s(job: Job) -> float:
    run = simulate_one(job.experiment, job.contenders[0])
    return run.wall_seconds - run.plan_seconds


def best_of(rounds: int, *timers: Callable[[], float]) -> list[float]:
    """They take turns, so that a slow spell of the machine falls on all of them."""
    return np.min([[timer() for timer in timers] for _ in range(rounds)], axis=0).tolist()


def cpu_s(work: Callable[..., object], *arguments: object) -> float:
    started = process_time()
    work(*arguments)
    return process_time() - started


def one_by_one() -> None:
    """Strategies whose routes depend on earlier requests, from a loaded trace to a finished run."""
    for strategy in ("lcd", "probcache", "cooperative"):
        job = resolve(Scenario(scenario(REQUESTS // 10, strategy)))
        bare_s, ours_s = best_of(
            7,
            partial(cpu_s, bare_lru_s, job.experiment.trace.object.tolist()),
            partial(cpu_s, simulate_one, job.experiment, job.contenders[0]),
        )
        print(
            f"{strategy}: {ours_s:.2f} s of CPU time against a bare loop's {bare_s:.3f} s, "
            f"ratio {bare_s / ours_s:.3f}"
        )


def main() -> None:
    one_by_one()
    if sys.argv[1:] == ["one-by-one"]:
        return
    job = resolve(Scenario(scenario(REQUESTS, "popular")))
    keys = job.experiment.trace.object
    with TemporaryDirectory() as name:
        folder = Path(name)
        bare_s, short_s, report_s = best_of(
            5,
            lambda: bare_lru_s(keys.tolist()),
            lambda: whole_process(REQUESTS, folder, "--no-report")[0],
            lambda: whole_process(REQUESTS, folder)[0],
        )
        print(
            f"lce, whole process: {short_s:.2f} s against a bare loop's {bare_s:.2f} s, ratio "
            f"{bare_s / short_s:.3f}; with report {report_s:.2f} s, ratio {bare_s / report_s:.3f}"
        )
        varied = resolve(Scenario(scenario(REQUESTS, "popular")).set({"trace.size_spread": 1}))
        fixed_s, varied_s, theirs_s = best_of(
            9,
            lambda: fixed_placement_s(job),
            lambda: fixed_placement_s(varied),
            lambda: libcachesim_s(keys, folder),
        )
        print(
            f"fixed placement, without planning: {fixed_s:.2f} s against libCacheSim's "
            f"{theirs_s:.2f} s, ratio {theirs_s / fixed_s:.2f}; with objects of many sizes "
            f"{varied_s:.2f} s, ratio {theirs_s / varied_s:.2f}"
        )
        long_s, gib = whole_process(10 * REQUESTS, folder, "--no-report")
        print(f"ten times the requests: {long_s / short_s:.1f} times the time, {gib:.2f} GiB")


if __name__ == "__main__":
    main()
