"""Small networks and written-out traces for tests of the flow model."""

from dataclasses import replace

import numpy as np

from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one
from traces.model import Catalogue, Trace

MB = 1_000_000
WIRE = 1514 / 1448


def network(*links, **nodes):
    """Links are (a, b, MB of payload a second or None, one-way ms, further keys)."""
    names = dict.fromkeys(name for link in links for name in link[:2])
    described = {name: {"name": name} for name in names}
    described["origin"]["role"] = "origin"
    for name, keys in nodes.items():
        described[name] |= keys
    return {
        "nodes": list(described.values()),
        "links": [
            {"a": a, "b": b, "delay": f"{ms}ms"}
            | ({"bandwidth": f"{rate * 8 * WIRE}Mbit"} if rate else {})
            | (more[0] if more else {})
            for a, b, rate, ms, *more in links
        ],
    }


CACHE = {"role": "cache", "storage": "unlimited"}


def run_flows(topology, requests, sizes, strategy="no-cache", **keys):
    """Requests are (time, site, object)."""
    keys = {"simulation": {"timing": "flows"}, "forecast": "oracle"} | keys
    span_s = max(time_s for time_s, _, _ in requests) + 1
    stand_in = {"generator": "zipf", "requests": 50, "objects": 5, "rate": 10 / span_s}
    job = resolve(
        Scenario({"topology": topology, "trace": stand_in, "strategies": [strategy]} | keys)
    )
    times_s, sites, objects = zip(*requests, strict=True)
    trace = Trace(
        Catalogue([str(key) for key in range(len(sizes))], np.array(sizes, np.int64)),
        np.array(times_s, float),
        np.array(objects),
        np.array([job.experiment.topology.index[site] for site in sites]),
    )
    return simulate_one(replace(job.experiment, trace=trace), job.contenders[0])


def random_case(seed):
    rng = np.random.default_rng(seed)
    names = ["origin", *"abcde"]
    links = []
    for n, name in enumerate(names[1:], 1):
        more = [{}, {}, {"queue": "20kB"}, {"queue": "2kB"}, {"loss": "2%"}][rng.integers(5)]
        rate = [None, 0.3, 1, 30][rng.integers(4)]
        above = names[rng.integers(1, n) if n > 1 else 0]
        links.append((above, name, rate, float(rng.choice([0, 1, 30])), more))
    small = {"role": "cache", "storage": "3 objects"}
    topology = network(*links, a=small, b=small, d=small, e={"client_storage": "2 objects"})
    sizes = np.exp(rng.uniform(0, np.log(rng.choice([1e5, 3e6, 1e9])), 8)).astype(int)
    times_s = np.append(0, np.cumsum(rng.exponential(sizes.mean() / MB + 0.01, 29)))
    requests = [(at_s, str(rng.choice(names[1:])), rng.integers(8)) for at_s in times_s]
    return topology, requests, sizes, str(rng.choice(["lce", "cooperative", "lcd", "no-cache"]))
