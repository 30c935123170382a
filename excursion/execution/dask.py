"""A Dask client as an executor, recognised without importing Dask.

Dask's own `get_executor` is not used. It reads a task's status again after fetching its result,
and sees no error raised during the fetch, so a worker that dies just then spoils the future or
leaves it unfinished for ever.
"""

import asyncio
import os
import socket
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from typing import Any

from excursion.errors import InputError, warn
from excursion.execution import processes

_CONNECT_SECONDS = 30  # seconds for a scheduler to answer, or for its workers to end their runs


def _relay(task: Any, future: Future[Any]) -> None:
    with suppress(InvalidStateError):  # it was cancelled meanwhile
        try:
            result = task.result()
        except BaseException as error:
            future.set_exception(error)
        else:
            task.release()  # or Dask would make the run again if the worker that holds it died
            future.set_result(result)


def _on_worker(caller: tuple[str, int], function: Callable[..., Any], *arguments: Any) -> Any:
    if caller != _this_process():  # a cluster of threads lives in the caller's own process
        processes.end_children_at_death()
    return function(*arguments)


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


class DaskExecutor:
    """Submits to `client`, with the `options` of its `submit`."""

    def __init__(self, client: Any, **options: Any) -> None:
        self._client, self._options = client, options | {"pure": False}  # a noisy run is repeated

    @classmethod
    def of(cls, executor: Any) -> "DaskExecutor | None":
        """The cluster behind a client, or behind what its `get_executor` returned."""
        if hasattr(executor, "get_executor"):
            return cls(executor)
        if hasattr(client := getattr(executor, "_client", None), "get_executor"):
            return cls(client, **getattr(executor, "_kwargs", {}))
        return None

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        self.check()
        job = (_on_worker, _this_process(), function, *arguments)
        task = self._client.submit(*job, **self._options)
        future = Future[Any]()

        def withdraw(_: Any) -> None:
            if future.cancelled() and self._client.status == "running":
                task.cancel()

        future.add_done_callback(withdraw)
        threading.Thread(target=_relay, args=(task, future), daemon=True).start()
        return future

    def check(self) -> None:
        """Raise if no result can come any more."""
        if self._client.status != "running":
            raise BrokenExecutor("the Dask client is closed, or has lost its scheduler")

    def workers(self) -> int:
        """How many runs it can make at once, just now."""
        self.check()
        return sum(self._client.nthreads().values())


@contextmanager
def connect(address: str, clean_up: Callable[[], None]) -> Iterator[Any]:
    """A client of the scheduler at `address`. Before it closes, every worker calls `clean_up`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask; install excursion's dask extra") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty; give one, such as tcp://head:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); give the address that it printed"
        ) from None
    except (RuntimeError, TypeError):
        if not address.startswith(("tls:", "wss:")):
            raise
        raise InputError(
            f"{address} needs certificates; set distributed.comm.tls and "
            "distributed.comm.require-encryption in Dask's configuration"
        ) from None
    with client:
        try:
            yield client
        finally:
            try:
                client.sync(client.run, _in_a_thread, clean_up, callback_timeout=_CONNECT_SECONDS)
            except Exception as error:
                warn(f"Runs may still be going on the cluster, which did not answer ({error!r}).")


async def _in_a_thread(function: Callable[[], None]) -> None:
    await asyncio.to_thread(function)  # a worker's own thread must keep answering its scheduler
