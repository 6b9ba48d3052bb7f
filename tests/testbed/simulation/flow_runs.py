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
