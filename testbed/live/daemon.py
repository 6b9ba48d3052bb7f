"""The background process that holds a live network's sandbox, and the program that runs in it.

Run as `python -P -m testbed.live.daemon DESCRIPTOR`; `start` is the other end.
"""

import asyncio
import pickle
import socket
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from cdnbase.errors import CdnbedError, RunError
from cdnbase.progress import no_progress
from controller.experiment import Experiment, StrategyConfig
from controller.plugin_errors import naming_plugins, parts_of
from nodes.content import Content
from testbed.emulation.sandbox import Send, run_sandboxed
from testbed.live.address import ERROR_MARK, Address
from testbed.scenario.emulation import Settings

_DROP_LOGS_S = 5.0


@dataclass(frozen=True, eq=False)
class Live:
    """What to bring up."""

    experiment: Experiment
    config: StrategyConfig
    settings: Settings
    with_netem: bool
    content: Content | None
    captures: Mapping[int, Path]
    plans: bool = True


def start(live: Live, address: Address) -> list[str]:
    """Return once the network is up and its first plan is pushed, with the strategy's warnings."""
    import cloudpickle

    lock, listener = address.claim()
    ours, theirs = socket.socketpair()
    with lock, listener, theirs, address.log.open("w") as log:
        daemon = subprocess.Popen(
            [sys.executable, "-P", "-m", "testbed.live.daemon", str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            pass_fds=[theirs.fileno(), listener.fileno(), lock.fileno()],
            start_new_session=True,
        )
        parcel = cloudpickle.dumps((live, listener.fileno()))
    try:
        with Connection(ours.detach()) as connection:
            connection.send_bytes(parcel)
            answer: list[str] | CdnbedError = connection.recv()
    except (EOFError, ConnectionError):
        answer = RunError(f"the network did not come up:\n{address.log.read_text()[-2000:]}")
    except KeyboardInterrupt:
        daemon.kill()
        raise
    if isinstance(answer, CdnbedError):
        daemon.wait()
        raise answer
    return answer


def _keep(connection: Connection) -> None:
    live, listener = pickle.loads(connection.recv_bytes())
    try:
        for warnings in run_sandboxed(lambda send: _serve(live, listener, send), [listener]):
            connection.send(warnings)
    except CdnbedError as error:
        print(f"{ERROR_MARK}{error}", file=sys.stderr, flush=True)
        with suppress(OSError):
            connection.send(error)


def _serve(live: Live, listener: int, send: Send) -> None:
    import uvloop

    from nodes.launcher import Launcher
    from testbed.emulation.network import Network
    from testbed.emulation.session import Session
    from testbed.live.capture import Capture
    from testbed.live.commands import CommandServer
    from testbed.live.gateway import Gateway

    experiment, control, launcher = live.experiment, socket.socket(fileno=listener), Launcher()
    control.set_inheritable(False)
    network = Network(experiment.topology, live.settings, live.with_netem, seed=experiment.seed)
    captures = [Capture(network, arc, path) for arc, path in live.captures.items()]

    async def stay_up(session: Session) -> None:
        if live.plans:
            await session.push_first_plan()
        gateway, loop, stop = Gateway(session), asyncio.get_running_loop(), asyncio.Event()
        await gateway.start()
        CommandServer(control, network, lambda: loop.call_soon_threadsafe(stop.set))
        send(session.coordinator.warnings)
        while not stop.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _DROP_LOGS_S)
            # Nothing reads the logs of transfers here, and they would grow for ever.
            gateway.drop_logs()
            await session.cluster.take_transfers()

    async def run() -> None:
        session = Session(
            experiment,
            live.config,
            live.settings,
            network,
            launcher,
            no_progress,
            live.content,
            live=True,
        )
        await session.supervise(stay_up(session))

    with naming_plugins(parts_of(live.config)):
        uvloop.new_event_loop().run_until_complete(run())
    if faults := [fault for capture in captures if (fault := capture.stop())]:
        raise RunError("; ".join(faults))


if __name__ == "__main__":
    _keep(Connection(int(sys.argv[1])))
