"""Time `load_trace` on a CSV file against a bare `polars.read_csv`, and measure its peak memory.

Targets: at most 3 times the bare read and under 1.5 GiB at 10 million rows, and linear growth.
Each measurement has a fresh process, and the best of five counts. The exit status is 1 on a miss.
"""

import sys
import tempfile
import time
from pathlib import Path

import polars as pl

import traces.placement
import traces.readers.files  # noqa: F401 (imported here so that no timing includes it)
from topologies.model import Topology
from topologies.network_map import Node
from traces.load import load_trace
from traces.table import Table
from traces.write import as_log

from measuring import exit_status, in_fresh_process, peak_gib

SITES = Topology(tuple(Node(f"site-{k}", "cache") for k in range(13)), ())
ROWS = (1_000_000, 3_000_000, 10_000_000)
ROUNDS = 5


def write_file(path: Path, rows: int) -> None:
    """Epoch times in milliseconds' precision, 13 sites, and a URL for every tenth row."""
    spec = {"generator": "zipf", "requests": rows, "objects": rows // 10, "size_spread": 1}
    log = as_log(load_trace(spec, SITES, path.parent, 1)[0], SITES)
    names = log.names | {"object": "/videos/" + log.names["object"] + ".mp4"}
    table = Table(log.rows.with_columns(pl.col("time") + 1.7e9), names).spelled_out()
    table.select("time", "site", "object", "size").write_csv(path, float_precision=3)


def measure(path: Path, bare: bool) -> tuple[int, float, float]:
    """Rows, seconds and the process's peak GiB."""
    start = time.perf_counter()
    loaded = pl.read_csv(path) if bare else load_trace(path.name, SITES, path.parent, 1)[0]
    seconds = time.perf_counter() - start
    return len(loaded), seconds, peak_gib()


def main() -> int:
    print(f"{'rows':>12} {'bare s':>8} {'ours s':>8} {'ratio':>6} {'us/row':>7} {'peak GiB':>9}")
    per_row = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "requests.csv"
        for rows in ROWS:
            in_fresh_process(write_file, path, rows)
            runs = [in_fresh_process(measure, path, bare) for bare in (True, False) * ROUNDS]
            assert {run[0] for run in runs} == {rows}
            bare_s, ours_s = (min(run[1] for run in runs[first::2]) for first in (0, 1))
            gib = max(run[2] for run in runs[1::2])
            per_row.append(ours_s / rows * 1e6)
            print(
                f"{rows:>12,} {bare_s:>8.2f} {ours_s:>8.2f} {ours_s / bare_s:>6.2f} "
                f"{per_row[-1]:>7.2f} {gib:>9.2f}"
            )
    met = ours_s <= 3 * bare_s and gib < 1.5 and per_row[-1] < 1.5 * per_row[0]
    return exit_status(met)


if __name__ == "__main__":
    sys.exit(main())
