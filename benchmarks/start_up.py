"""`cdnbed --help` against `python -c pass`. Run: python benchmarks/start_up.py"""

import statistics
import subprocess
import sys
from pathlib import Path
from time import perf_counter


def seconds(*command: object) -> float:
    started = perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return perf_counter() - started


def main() -> None:
    cdnbed = Path(sys.executable).with_name("cdnbed")
    more = [seconds(cdnbed, "--help") - seconds(sys.executable, "-c", "pass") for _ in range(9)]
    print(f"cdnbed --help: {statistics.median(more):.2f} s more than python -c pass")


if __name__ == "__main__":
    main()
