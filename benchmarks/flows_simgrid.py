"""Download times under SimGrid's LV08 model, for benchmarks/flows.py.

It runs under the Python that has SimGrid (Debian's python3-simgrid). Its argument is a JSON file
with `links`, `routes` and `requests`, and it prints each request's time as JSON.
"""

import json
import sys
from pathlib import Path

from simgrid import Actor, Comm, Engine, LinkInRoute, NetZone, this_actor

case = json.loads(Path(sys.argv[1]).read_text())
engine = Engine(["simgrid", "--cfg=network/model:LV08", "--log=root.thres:critical"])
zone = NetZone.create_full_zone("world")
origin = zone.create_host("origin", 1e9).seal()
links = [
    zone.create_split_duplex_link(f"link{number}", rate).set_latency(delay_s).seal()
    for number, (rate, delay_s) in enumerate(case["links"])
]
sites = {}
for site, numbers in case["routes"].items():
    sites[site] = zone.create_host(f"site{site}", 1e9).seal()
    route = [LinkInRoute(links[number], LinkInRoute.Direction.UP) for number in numbers]
    zone.add_route(origin.netpoint, sites[site].netpoint, None, None, route, True)
zone.seal()
times_s = [0.0] * len(case["requests"])


def download(row: int, site: int, size: int) -> None:
    started_s = Engine.clock
    Comm.sendto(origin, sites[str(site)], size)
    times_s[row] = Engine.clock - started_s


def arrive() -> None:
    for row, (at_s, site, size) in enumerate(case["requests"]):
        this_actor.sleep_until(at_s)
        Actor.create(f"download{row}", origin, download, row, site, size)


Actor.create("arrivals", origin, arrive)
engine.run()
print(json.dumps(times_s))
