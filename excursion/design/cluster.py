"""A Dask client as an executor, recognised without importing Dask.

Dask's own `get_executor` is not used. It reads a task's status again after fetching its result,
and sees no error raised during the fetch, so a worker that dies just then spoils the future or
leaves it unfinished for ever.
"""

import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, InvalidStateError
from contextlib import suppress
from typing import Any


def _relay(task: Any, future: Future[Any]) -> None:
    with suppress(InvalidStateError):  # it was cancelled meanwhile
        try:
            result = task.result()
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(result)


class Cluster:
    """Submits to `client`, with the `options` of its `submit`."""

    def __init__(self, client: Any, **options: Any) -> None:
        self._client, self._options = client, options | {"pure": False}  # a noisy run is repeated

    @classmethod
    def of(cls, executor: Any) -> "Cluster | None":
        """The cluster behind a client, or behind what its `get_executor` returned."""
        if hasattr(executor, "get_executor"):
            return cls(executor)
        if hasattr(client := getattr(executor, "_client", None), "get_executor"):
            return cls(client, **getattr(executor, "_kwargs", {}))
        return None

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        self.check()
        task, future = self._client.submit(function, *arguments, **self._options), Future[Any]()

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
