"""Workers of a Dask cluster. They need this version of cdnbed, and none of the client's files."""

import logging
from collections.abc import Generator, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib.metadata import version
from typing import Any
from uuid import uuid4

from cdnbase.errors import InputError, MachineError, RunError
from cdnbase.parallel.worker import Reply, Worker

try:
    import distributed as _distributed
except ImportError:
    raise MachineError("--scheduler needs Dask. Mend: pip install 'cdnbed[cluster]'") from None

distributed: Any = _distributed

CONNECT_S = 10
WORKERS_S = 120


class DaskPool:
    def __init__(self, address: str, shared: bytes) -> None:
        self._address = address
        self._name = f"cdnbed-{uuid4().hex}"
        self._sent = 0
        try:
            self._client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except ValueError as error:
            raise InputError(f"--scheduler {address}: {error}; write tcp://HOST:PORT") from None
        except OSError:
            raise MachineError(
                f"no Dask scheduler answers at {address}; check the address, or start one with "
                "`dask scheduler`"
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=WORKERS_S)
            self.size = int(sum(self._client.nthreads().values()))
            # Unlike scattered data, a plug-in also reaches workers that join later.
            self._client.register_plugin(_Holder(shared), name=self._name)
        except Exception as error:
            self.close()
            raise MachineError(
                f"the Dask cluster at {address} has no workers that can run cdnbed ({error}); "
                f"install it on each, and start them with `dask worker {address} --nthreads 1`"
            ) from None

    def run(self, calls: Iterable[bytes]) -> Generator[tuple[int, Reply], None, None]:
        positions: dict[Any, int] = {}
        ended = distributed.as_completed(loop=self._client.loop)
        try:
            for position, call in enumerate(calls):
                self._require_scheduler()
                self._sent += 1
                key = f"{self._name}-{self._sent}"
                future = self._client.submit(_answer, self._name, call, key=key)
                positions[future] = position
                ended.add(future)
                while ended.has_ready() or len(positions) >= self._window():
                    future = next(ended)
                    yield positions.pop(future), self._reply(future)
            for future in ended:
                yield positions.pop(future), self._reply(future)
        finally:
            for future in positions:
                future.release()

    def close(self) -> None:
        with suppress(Exception):
            if self._client.status == "running":
                self._client.unregister_worker_plugin(self._name)
        # A client that is closed while it tries to reconnect logs tracebacks of no use to anyone.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            self._client.close()
        finally:
            log.disabled = was_disabled

    def _window(self) -> int:
        """Enough tasks to keep every worker busy, and few enough to bound the memory they take."""
        self._require_scheduler()
        try:
            self.size = max(int(sum(self._client.nthreads().values())), 1)
        except OSError:
            raise self._lost() from None
        return 2 * self.size

    def _reply(self, future: Any) -> Reply:
        try:
            reply: Reply = future.result()
        except distributed.KilledWorker:
            return b"", RunError("every Dask worker that took it died; it may need more memory")
        except (CancelledError, OSError):
            raise self._lost() from None
        finally:
            future.release()
        return reply

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> RunError:
        return RunError(f"the Dask scheduler at {self._address} went away; start it again")


class _Holder(distributed.WorkerPlugin):  # type: ignore[misc]
    def __init__(self, shared: bytes) -> None:
        self.worker = Worker(shared)
        self.version = version("cdnbed")


def _answer(name: str, call: bytes) -> Reply:
    holder: _Holder = distributed.get_worker().plugins[name]
    if holder.version != (ours := version("cdnbed")):
        return b"", MachineError(f"a worker has cdnbed {ours}; install {holder.version} there")
    return holder.worker.answer(call)
