"""How long 10,000 viewings of 10 minutes take to simulate on `orange`, with their result tables.

Run: python benchmarks/video.py [CASE...]
Times are CPU time. About 1,800 viewers watch at once, and ask for 1,500,000 segments in all.
"""

import sys
from time import process_time

import testbed

from measuring import exit_status, in_fresh_process, peak_gib

ACCESS = {"video.access": ["4Mbit", "20Mbit"]}
CASES = {
    "edge": ("edge", {}),
    "edge-access": ("edge", ACCESS),
    "push-access": ("popular", ACCESS | {"forecast": "oracle"}),
    "no-cache-access": ("no-cache", ACCESS),
}
SCENARIO = {
    "topology": {"name": "orange", "storage": "100 objects"},
    "trace": {"generator": "zipf", "requests": 10_000, "objects": 1000, "rate": 3},
    "video": {"bitrates": ["600kbit", "1Mbit", "2.5Mbit", "5Mbit"], "duration": "10min"},
}


def measure(case: str) -> tuple[float, float, float]:
    strategy, changes = CASES[case]
    results = testbed.simulate(SCENARIO | {"strategies": [strategy]}, changes)
    assert len(results.sessions) == 10_000
    assert len(results.requests) == 1_500_000
    return results.summary["runs"][0]["hit_ratio"], process_time(), peak_gib()


def main() -> int:
    print("| case | hit ratio | seconds | peak memory (GiB) |")
    met = True
    for case in sys.argv[1:] or CASES:
        hit_ratio, seconds, gib = in_fresh_process(measure, case)
        print(f"| {case} | {hit_ratio:.1%} | {seconds:.0f} | {gib:.2f} |", flush=True)
        met &= seconds < 120 and gib < 2
    return exit_status(met)


if __name__ == "__main__":
    sys.exit(main())
