"""How fast flows are simulated on `orange`, and how time and memory grow with the requests.

Run: python benchmarks/flows_speed.py
Times are CPU time. The load is what `no-cache` offers to each of the 13 peering links, so every
request crosses one.
"""

import sys
from time import process_time

from flow_cases import WIRE_SHARE

from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one

from measuring import exit_status, in_fresh_process, peak_gib

PEERING_BYTES_PER_S = 13 * 10e9 / 8 / WIRE_SHARE


def measure(requests: int, size: float, load: float) -> tuple[float, float]:
    """Requests a second, and the process's peak memory in GiB."""
    trace = {
        "generator": "zipf",
        "requests": requests,
        "objects": 100_000,
        "alpha": 0,
        "size": int(size),
        "size_spread": 1,
        "rate": load * PEERING_BYTES_PER_S / size,
    }
    keys = {"topology": "orange", "trace": trace, "strategies": ["no-cache"]}
    job = resolve(Scenario(keys | {"simulation": {"timing": "flows"}}))
    started = process_time()
    simulate_one(job.experiment, job.contenders[0])
    return requests / (process_time() - started), peak_gib()


def row(requests: int, size: float, load: float) -> tuple[float, float]:
    rate, gib = in_fresh_process(measure, requests, size, load)
    print(
        f"| {size / 1e6:g} MB | {load:.0%} | {requests:,} | {rate:,.0f} | {gib:.2f} |", flush=True
    )
    return rate, gib


def main() -> int:
    print("| mean size | load | requests | requests a second | peak memory (GiB) |")
    (few, _), (many, gib) = row(100_000, 1e6, 0.5), row(1_000_000, 1e6, 0.5)
    (short, _), (long, _) = row(20_000, 1e6, 1.2), row(80_000, 1e6, 1.2)
    for size in (1e7, 1e8, 1e9):
        row(20_000 if size < 1e8 else 3000, size, 0.5)
    return exit_status(
        min(few, many) >= 20_000 and many > 0.7 * few and gib < 1 and long > short / 2
    )


if __name__ == "__main__":
    sys.exit(main())
