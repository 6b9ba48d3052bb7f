"""Bringing `beijing` up and down, against stock Mininet on the same bare graph.

Ours includes link delays, routes, the round-trip check and a node process on every hotspot.
Run as root: python benchmarks/bring_up.py
"""

import argparse
from time import perf_counter

import psutil

from testbed.emulation.engine import emulate_all
from testbed.emulation.sandbox import Send, run_sandboxed
from testbed.emulation.session import Session
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import Job, resolve


def stock_seconds(job: Job) -> float:
    topology = job.experiment.topology

    def program(send: Send) -> None:
        from mininet.net import Mininet

        Mininet.inited = True  # Otherwise it would raise sysctls of the whole machine.
        started = perf_counter()
        network = Mininet(controller=None, build=False)
        hosts = [network.addHost(f"h{node}") for node in range(len(topology.nodes))]
        for a, b in topology.arcs[::2]:
            network.addLink(hosts[a], hosts[b])
        network.start()
        network.stop()
        send(perf_counter() - started)

    (seconds,) = run_sandboxed(program)
    return seconds


async def weigh_nodes(session: Session) -> None:
    """Proportional memory of each node's process and of its host's shell."""
    started, cluster = perf_counter(), session.cluster
    pids = [member.child.pid for member in cluster.nodes.values()] + session.network.hosts.pids
    mib = sum(psutil.Process(pid).memory_full_info().pss for pid in pids) / 2**20
    session.coordinator.warn(f"{mib / len(cluster.nodes)} {perf_counter() - started}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hotspots", type=int, default=310)
    hotspots = parser.parse_args().hotspots
    keys = {
        "topology": {"name": "beijing", "hotspots": hotspots},
        "trace": {"generator": "zipf", "requests": 1, "objects": 1, "size": 1},
        "strategies": ["edge"],
    }
    job = resolve(Scenario(keys))
    started = perf_counter()
    (run,) = emulate_all(job.experiment, job.contenders, job.settings, network_hook=weigh_nodes)
    mib, weighing_s = map(float, run.warnings[-1].split())
    ours = perf_counter() - started - weighing_s
    stock, topology = stock_seconds(job), job.experiment.topology
    print(
        f"{len(topology.nodes)} hosts, {len(topology.links)} links: {ours:.1f} s against stock "
        f"Mininet's {stock:.1f} s, ratio {ours / stock:.2f}; {mib:.1f} MiB a node"
    )


if __name__ == "__main__":
    main()
