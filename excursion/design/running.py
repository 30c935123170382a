"""Running the simulator, here or through an executor, so that a failure is only a result."""

import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future, as_completed
from functools import partial
from typing import Any

import numpy as np

from excursion._inputs import Array
from excursion.design.journal import Run
from excursion.design.simulator import Outcome, Simulator, describe
from excursion.errors import InputError

Record = Callable[[Run, Outcome], None]

_LASTING = (BrokenExecutor, CancelledError)  # no second try would get past these


def _attempt(simulator: Simulator, point: Array, timeout: float | None) -> Outcome:
    """One run. It is timed where it runs, so that waiting in a queue does not count."""
    if timeout is None:
        return simulator(point)
    outcome: list[Outcome] = []
    # Python cannot stop a thread; as a daemon it at least lets the process end.
    thread = threading.Thread(target=lambda: outcome.append(simulator(point)), daemon=True)
    thread.start()
    thread.join(min(timeout, threading.TIMEOUT_MAX))
    return outcome[0] if outcome else Outcome(None, f"timed out after {timeout:g} s")


def as_executor(executor: Any) -> Any:
    """Return None, or something that submits like a `concurrent.futures.Executor`."""
    if hasattr(executor, "get_executor"):  # a Dask client, recognised without importing Dask
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            f"executor = {executor!r} cannot run anything; give a concurrent.futures executor, "
            "such as ThreadPoolExecutor(4), or a Dask Client"
        )
    return executor


def _collect(run: Run, record: Record, future: Future[Outcome]) -> BaseException | None:
    """Record a finished future, or return the executor's error."""
    error = CancelledError("it was cancelled") if future.cancelled() else future.exception()
    if error is None:
        record(run, future.result())
    return error


def run_batch(
    simulator: Simulator,
    runs: list[Run],
    executor: Any,
    timeout: float | None,
    record: Record,
) -> None:
    """Make the planned `runs`, and `record` each as it finishes."""
    if executor is None:
        for run in runs:
            record(run, _attempt(simulator, np.array(run.x), timeout))
        return
    waiting: dict[Future[Outcome], Run] = {}
    troubles: list[BaseException] = []
    suspects: list[Run] = []
    try:
        for run in runs:
            waiting[executor.submit(_attempt, simulator, np.array(run.x), timeout)] = run
        for future in as_completed(list(waiting)):
            trouble = _collect(run := waiting.pop(future), record, future)
            if trouble and len(runs) > 1 and not isinstance(trouble, _LASTING):
                suspects.append(run)
            elif type(trouble).__name__ == "KilledWorker":  # Dask has tried it on several workers
                record(run, Outcome(None, "its worker died"))
            elif trouble:
                troubles.append(trouble)
    except BrokenExecutor as error:
        troubles.append(error)
    finally:
        # After an interruption, runs in progress are still recorded when they end.
        for future, run in waiting.items():
            future.cancel()
            future.add_done_callback(partial(_collect, run, record))
    if troubles:
        remedy = (
            "resume with a new one; a Dask client outlives a worker that dies"
            if isinstance(troubles[0], _LASTING)
            else "check that its workers can import or unpickle the simulator"
        )
        reason = describe(troubles[0])
        raise InputError(f"the executor could not make a run ({reason}); {remedy}") from troubles[0]
    # A dying worker also spoils the runs that waited on it or had just ended, so try each alone.
    for run in suspects:
        run_batch(simulator, [run], executor, timeout, record)
