"""The emulator's replay rate on `orange`, against a bare aiohttp client and server on loopback.

Both move 16 KiB objects. Run as root: python benchmarks/replay.py
"""

import argparse
import asyncio
import multiprocessing
import socket
from time import perf_counter

import aiohttp
import uvloop
from aiohttp import web

from testbed.emulation.engine import emulate_all
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve

BODY = bytes(16 * 1024)


def serve_bare(listener: socket.socket) -> None:
    async def answer(request: web.BaseRequest) -> web.Response:
        return web.Response(body=BODY)

    async def serve() -> None:
        await asyncio.get_running_loop().create_server(web.Server(answer), sock=listener)
        await asyncio.sleep(120)

    uvloop.run(serve())


def bare_rate(requests: int, concurrency: int = 64) -> float:
    listener = socket.create_server(("127.0.0.1", 0), backlog=1024)
    url, turns = f"http://127.0.0.1:{listener.getsockname()[1]}/", iter(range(requests))
    server = multiprocessing.get_context("fork").Process(target=serve_bare, args=[listener])
    server.start()

    async def fetch(session: aiohttp.ClientSession) -> None:
        for _ in turns:
            async with session.get(url) as response:
                assert await response.read() == BODY

    async def load() -> float:
        async with aiohttp.ClientSession() as session:
            started = perf_counter()
            await asyncio.gather(*(fetch(session) for _ in range(concurrency)))
            return requests / (perf_counter() - started)

    try:
        return uvloop.run(load())
    finally:
        server.kill()


def emulated(requests: int, fidelity: str, changes: list[str]) -> dict[str, object]:
    keys = {
        "topology": {"name": "orange", "storage": "200 objects"},
        "trace": {"generator": "zipf", "requests": requests, "objects": 2000, "size": "16KiB"},
        "strategies": ["edge"],
        "emulation": {"fidelity": fidelity},
    }
    job = resolve(Scenario(keys).set_from_text(changes))
    (run,) = emulate_all(job.experiment, job.contenders, job.settings)
    assert run.measured and not run.measured.faults
    return dict(run.measured.fidelity)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=50_000)
    parser.add_argument("--fidelity", nargs="+", default=["bytes", "latency"])
    parser.add_argument("--set", action="append", default=[], help="a scenario key to change")
    options = parser.parse_args()
    bare = bare_rate(options.requests)
    print(f"bare aiohttp on loopback: {bare:,.0f} requests/s")
    for fidelity in options.fidelity:
        found = emulated(options.requests, fidelity, options.set)
        print(
            f"edge on orange, fidelity {fidelity}: {found['requests_per_s']:,.0f} requests/s, "
            f"ratio {found['requests_per_s'] / bare:.2f}; sound: {found['sound']}"
        )


if __name__ == "__main__":
    main()
