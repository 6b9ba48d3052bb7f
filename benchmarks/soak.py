"""A million emulated requests: failures, and the nodes' memory and descriptors along the way.

Run as root: python benchmarks/soak.py
"""

import argparse
import asyncio

import psutil

from nodes.protocol import Outcome
from testbed.emulation.engine import emulate_all
from testbed.emulation.session import Session
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve


async def watch_nodes(session: Session) -> None:
    processes = [psutil.Process(member.child.pid) for member in session.cluster.nodes.values()]
    outcomes = session.replayer.outcomes.outcome

    async def sample() -> None:
        for tenth in range(1, 11):
            while outcomes[len(outcomes) * tenth // 10 - 5000] == Outcome.FAILED:
                await asyncio.sleep(0.2)
            mib = sum(process.memory_info().rss for process in processes) / 2**20
            descriptors = sum(process.num_fds() for process in processes)
            print(f"{tenth * 10:3}%: {mib:.1f} MiB resident, {descriptors} descriptors", flush=True)

    session.sampler = asyncio.create_task(sample())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=1_000_000)
    requests = parser.parse_args().requests
    keys = {
        "topology": {"name": "orange", "storage": "200 objects"},
        "trace": {"generator": "zipf", "requests": requests, "objects": 2000, "size": "4KiB"},
        "strategies": ["edge"],
        "emulation": {"fidelity": "bytes"},
    }
    job = resolve(Scenario(keys))
    (run,) = emulate_all(job.experiment, job.contenders, job.settings, network_hook=watch_nodes)
    failed = int((run.outcomes.outcome == Outcome.FAILED).sum())
    print(f"{requests:,} requests in {run.wall_seconds:.0f} s, {failed} failed")


if __name__ == "__main__":
    main()
