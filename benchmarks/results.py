"""What storing and reporting results costs, for a short trace and for a long one.

Times are CPU seconds. Run: python benchmarks/results.py
"""

import argparse
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import testbed

from measuring import peak_gib

DRAW = """
import sys, time
from pathlib import Path
from testbed.report.results import Results
from testbed.report.run import write_report
results, started = Results.load(sys.argv[1]), time.process_time()
assert not write_report(results, Path(sys.argv[1]))
print(time.process_time() - started)
"""


def peak_mib() -> int:
    return round(1024 * peak_gib())


def measure(requests: int, strategies: list[str], out: Path) -> float:
    trace = {"generator": "zipf", "requests": requests, "objects": max(requests // 20, 1)}
    results = testbed.simulate({"topology": "orange", "trace": trace, "strategies": strategies})
    before_mib, started = peak_mib(), process_time()
    results.save(out, force=True, report=False)
    save_s = process_time() - started
    # In a new process, as every run pays for importing matplotlib.
    report_s = float(subprocess.check_output([sys.executable, "-c", DRAW, out]))
    results.save(out, force=True)
    print(
        f"{requests:,} requests: files {save_s:.1f} s, report {report_s:.1f} s, requests.parquet "
        f"{(out / 'requests.parquet').stat().st_size / 2**20:.1f} MiB; peak memory "
        f"{before_mib:,} MiB before saving and {peak_mib():,} MiB after saving with a report"
    )
    return report_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=20_000_000)
    parser.add_argument("--strategies", nargs="+", default=["no-cache"])
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        short, long = (
            measure(requests, options.strategies, Path(folder))
            for requests in (10_000, options.requests)
        )
    print(f"The long trace's report took {long / short:.2f} times as long.")


if __name__ == "__main__":
    main()
