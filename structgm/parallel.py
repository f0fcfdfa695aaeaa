"""Independent tasks, run here, on several cores through joblib, or on a Dask cluster."""

import pickle
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from structgm.errors import InputError, SolveError
from structgm.extras import require

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_TO_CONNECT = 10


def map_tasks(
    function: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Iterable[Task],
    n_jobs: int | None = None,
    label: str | None = None,
) -> list[Result]:
    """`[function(shared, task) for task in tasks]`, wherever joblib is configured to run.

    `shared` travels once. Every task has one BLAS thread, in series too, so that rounding does not
    depend on `n_jobs`. A task may run twice, and must not change `shared`. It should return what
    it has to say, since a warning stays on its worker. With a `label`, a terminal shows progress.
    """
    n_jobs, tasks = as_jobs(n_jobs), list(tasks)
    # The limit here covers tasks that run in this process, in series or on threads.
    with _one_thread(), closing(_results(function, shared, tasks, n_jobs)) as results:
        return list(shown(results, len(tasks), label))


def as_jobs(n_jobs: Any, what: str = "n_jobs") -> int | None:
    """A number of workers, as joblib counts them."""
    if n_jobs is None:
        return None
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"{what} must be a number of workers, or -1 for every core: {n_jobs!r}")
    return int(n_jobs)


@contextmanager
def on_scheduler(address: str | None) -> Iterator[None]:
    """Run tasks on the Dask scheduler at this address. Without one, nothing changes."""
    if address is None:
        yield
        return
    if not address.strip():  # Dask would start a cluster of its own.
        raise InputError("the scheduler's address is empty; it looks like tcp://HOST:8786")
    distributed = require("distributed", "distributed")
    import joblib

    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from error
    with client, joblib.parallel_config(backend="dask", client=client):
        yield


def shown(items: Iterable[Result], count: int, label: str | None) -> Iterable[Result]:
    """The items, with a progress bar if standard error is a terminal."""
    if label is None or sys.stderr is None or not sys.stderr.isatty():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, label, count, console=Console(stderr=True), transient=True)


def _results(
    function: Any, shared: Any, tasks: list[Any], n_jobs: int | None
) -> Generator[Any, None, None]:
    client = None
    # Nobody can have configured joblib without importing it.
    if n_jobs != 1 and (n_jobs is not None or "joblib" in sys.modules):
        import joblib

        backend, configured = joblib.parallel.get_active_backend()
        client = getattr(backend, "client", None)
        n_jobs = configured if n_jobs is None else n_jobs
    if client is None and (n_jobs in (None, 1) or len(tasks) < 2):
        yield from (function(shared, task) for task in tasks)
        return
    import cloudpickle

    parcel = cloudpickle.dumps((function, shared, tasks))
    if client is not None:
        yield from _on_dask(backend, parcel, len(tasks))
        return
    # joblib writes a large array to shared memory once, and sends each task only its name.
    array = np.frombuffer(parcel, dtype=np.uint8)
    calls = (joblib.delayed(_run)(index, array) for index in range(len(tasks)))
    yield from joblib.Parallel(n_jobs, return_as="generator")(calls)


def _on_dask(backend: Any, parcel: bytes, count: int) -> Iterator[Any]:
    """Use the client of joblib's backend directly.

    joblib would scatter the data, and scattered data dies with the worker that holds it. As the
    result of a task, it is kept by the scheduler, which can hand it out again.
    """
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    client, options = backend.client, {**backend.submit_kwargs, "pure": False}
    try:
        backend.effective_n_jobs(-1)  # Waits a while for a first worker.
    except TimeoutError as error:
        raise SolveError("the Dask cluster has no workers") from error
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        held = client.submit(bytes, parcel, **options)
    futures = client.map(_run, range(count), parcel=held, **options)
    try:
        with backend.retrieval_context():
            yield from (future.result() for future in futures)
    except (KilledWorker, CancelledError) as error:
        raise SolveError(f"the Dask cluster could not finish a task: {error}") from error
    finally:
        if client.status == "running":
            client.cancel([held, *futures])


def _run(index: int, parcel: Any) -> Any:
    function, shared, tasks = pickle.loads(parcel)
    with _one_thread():
        return function(shared, tasks[index])


def _one_thread() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, which must be loaded by now)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
