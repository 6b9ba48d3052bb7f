"""The flow model against real TCP in the emulator, beside SimGrid's LV08 where that is installed.

Run as root on a quiet machine: python benchmarks/flows.py [LIST | CASE ...]
Each case runs three times on each engine, with one trace and three seeds for random losses. An
emulated run takes about 25 s. With --keep FOLDER, those that are in the folder are not made again.
"""

import argparse
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml
from flow_cases import DEVELOPMENT, HELD_OUT, SECOND_HELD_OUT, Case, scenario

import testbed
from testbed.scenario.resolve import resolve

from measuring import exit_status

LISTS = {"development": DEVELOPMENT, "held-out": HELD_OUT, "second-held-out": SECOND_HELD_OUT}
TOLERANCES = np.array([0.15, 0.15, 0.25])
UTILISATION_TOLERANCE = 0.05
MOST_LAG_MS = 10
TRIES = 4
SYSTEM_PYTHON = "/usr/bin/python3"


def statistics(times_ms: np.ndarray) -> np.ndarray:
    return np.array([np.mean(times_ms), *np.percentile(times_ms, [50, 95])])


def figures(results: testbed.Results) -> np.ndarray:
    """Mean, median and p95 download time, then the p95 utilisation of each limited direction."""
    assert not results.summary["runs"][0]["failed"]
    utilisation = results.links["p95_utilisation"].drop_nulls().to_numpy()
    return np.append(statistics(results.requests["download_ms"].to_numpy()), utilisation)


def with_trace_file(case: Case, folder: Path) -> dict:
    """The case's scenario, with requests that do not change with its seed."""
    keys = scenario(case)
    experiment = resolve(testbed.Scenario(keys)).experiment
    sizes, names = experiment.trace.catalogue.size_bytes, experiment.topology.names
    rows = [
        f"{r.time_s:.6f},{r.object},{sizes[r.object]},{names[r.site]}" for r in experiment.trace
    ]
    (file := folder.resolve() / f"{case.name}.csv").write_text(
        "\n".join(["time,object,size,site", *rows, ""])
    )
    return keys | {"trace": {"file": str(file)}}


def is_undisturbed(out: Path) -> bool:
    """Whether the folder has a run that the host kept up with, by the emulator's own account."""
    if not (out / "summary.json").exists():
        return False
    fidelity = json.loads((out / "summary.json").read_text())["runs"][0]["fidelity"]
    sound = all(fidelity["sound"][figure] for figure in ("download", "timing", "rates"))
    return sound and fidelity["loop_lag_p95_ms"] <= MOST_LAG_MS


def emulated(keys: dict, out: Path) -> np.ndarray:
    (file := out.with_suffix(".yaml")).write_text(yaml.safe_dump(keys))
    command = ["-P", "-m", "testbed", "emulate", file, "--out", out, "--no-report", "--force"]
    for _ in range(TRIES):
        if not is_undisturbed(out):
            done = subprocess.run([sys.executable, *command], capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr
    assert is_undisturbed(out), f"the host was too busy for {out.name}"
    return figures(testbed.Results.load(out))


def simgrid(case: Case, keys: dict, folder: Path) -> np.ndarray | None:
    """None where it is not installed, and for loss and streaming caches, which LV08 lacks."""
    experiment = resolve(testbed.Scenario(keys)).experiment
    topology, trace = experiment.topology, experiment.trace
    if case.strategy != "no-cache" or any(link.loss for link in topology.links):
        return None
    routes, origin = topology.routes, topology.origins[0]
    sizes = trace.catalogue.size_bytes[trace.object]
    given = {
        "links": [((link.bandwidth_bps or 1e12) / 8, link.delay_s) for link in topology.links],
        "routes": {
            site: [int(routes.next_arc[n, site]) // 2 for n in routes.path(origin, site)[:-1]]
            for site in experiment.sites
        },
        "requests": list(
            zip(*(c.tolist() for c in (trace.time_s, trace.site, sizes)), strict=True)
        ),
    }
    (file := folder / f"{case.name}.json").write_text(json.dumps(given))
    script = Path(__file__).with_name("flows_simgrid.py")
    done = subprocess.run([SYSTEM_PYTHON, script, file], capture_output=True, text=True)
    if "No module named 'simgrid'" in done.stderr:
        return None
    assert done.returncode == 0, done.stderr
    return statistics(1000 * np.array(json.loads(done.stdout)))


def compare(case: Case, keys: dict, runs: np.ndarray, folder: Path) -> bool:
    """Print the case's row. An engine's figure is the mean of its runs."""
    real, spread = runs.mean(axis=0), np.ptp(runs, axis=0)
    seeds = range(1, len(runs) + 1)
    model = np.mean([figures(testbed.simulate(keys | {"seed": n})) for n in seeds], axis=0)
    errors, apart = model[:3] / real[:3] - 1, model[3:] - real[3:]
    worst = apart[np.abs(apart).argmax()]
    met = bool((np.abs(errors) <= TOLERANCES).all() and abs(worst) <= UTILISATION_TOLERANCE)
    peer = simgrid(case, keys, folder)
    cells = (
        case.name,
        " / ".join(f"{value:,.0f}" for value in real[:3]),
        " / ".join(f"{100 * value:.0f}" for value in spread[:3] / real[:3]),
        " / ".join(f"{100 * value:+.0f}" for value in errors),
        f"{100 * worst:+.1f}",
        "yes" if met else "**no**",
        "" if peer is None else " / ".join(f"{100 * v:+.0f}" for v in peer / real[:3] - 1),
    )
    print("| " + " | ".join(cells) + " |", flush=True)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(LISTS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--at-once", type=int, default=1, help="emulated runs at a time")
    parser.add_argument("--keep", type=Path)
    given, met = parser.parse_args(), True
    groups = LISTS | {case.name: (case,) for cases in LISTS.values() for case in cases}
    if unknown := set(given.names) - groups.keys():
        parser.error(f"{', '.join(unknown)}: not one of {', '.join(groups)}")
    print(
        "| case | emulated (ms) | its spread (%) | model's error (%) | utilisation (points) "
        "| within the target | SimGrid's error (%) |"
    )
    with TemporaryDirectory() as scratch, ThreadPoolExecutor(given.at_once) as pool:
        (folder := given.keep or Path(scratch)).mkdir(exist_ok=True)
        for name in given.names:
            cases = {case.name: with_trace_file(case, folder) for case in groups[name]}
            runs = {
                (case, n): pool.submit(emulated, keys | {"seed": n + 1}, folder / f"{case}-{n}")
                for n in range(given.runs)
                for case, keys in cases.items()
            }
            passed = 0
            for case in groups[name]:
                rows = np.array([runs[case.name, n].result() for n in range(given.runs)])
                passed += compare(case, cases[case.name], rows, folder)
            print(f"{name}: {passed} of {len(cases)} are within the target")
            met &= passed >= 0.75 * len(cases)
    return exit_status(met)


if __name__ == "__main__":
    sys.exit(main())
