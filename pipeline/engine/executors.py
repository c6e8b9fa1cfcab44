"""Where steps are computed: here, in local processes, or on a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import zip_longest
from types import ModuleType
from typing import Any

from pipeline.engine.cycle_task import CycleTask
from pipeline.engine.memory import keep_freed_memory
from pipeline.engine.starting import cores, process_context
from pipeline.engine.task import References, Task, execute, single_threaded_blas
from pipeline.errors import InputError
from pipeline.version import __version__

_SPAWNING = threading.Lock()
#: Each worker holds its own reference, so no more than this many are started unasked.
_USUAL_JOBS = 4

AnyTask = Task | CycleTask
#: Calls each of some functions, perhaps side by side, and gives their results in order.
Caller = Callable[[Iterable[Callable[[], Any]]], Iterator[Any]]


def one_by_one(functions: Iterable[Callable[[], Any]]) -> Iterator[Any]:
    """The `Caller` that needs no workers."""
    return (function() for function in functions)


def _with_threads(task: AnyTask, threads: int) -> AnyTask:
    return replace(task, threads=threads) if isinstance(task, Task) else task


@dataclass(frozen=True)
class Executor:
    """``capacity()`` is how many steps to keep in flight, and so the most that a kill can lose.

    ``call`` is for other work, such as drawing a report's maps.
    """

    submit: Callable[[AnyTask], "Future[bytes]"]
    capacity: Callable[[], int]
    call: Caller = one_by_one


def _run_here(task: AnyTask, references: References) -> "Future[bytes]":
    future: Future[bytes] = Future()
    try:
        future.set_result(execute(task, references))
    except Exception as error:
        future.set_exception(error)
    return future


@contextmanager
def _here() -> Iterator[Executor]:
    """Correlation has threads of its own. Tasks that need none go two at a time."""
    in_flight, references = 1, References()

    def submit(task: AnyTask) -> "Future[bytes]":
        nonlocal in_flight
        in_flight = min(cores(), 2) if isinstance(task, CycleTask) or task.stored_field else 1
        return (
            pool.submit(execute, task, references) if in_flight > 1 else _run_here(task, references)
        )

    # Held throughout, or one step's ending would lift the limit under the other.
    with single_threaded_blas(), ThreadPoolExecutor(2) as pool:
        yield Executor(submit, lambda: in_flight)


@cache
def _worker_references() -> References:
    """Of a worker process, which has no other way to keep anything from one task to the next."""
    return References()


def _execute_on_worker(task: AnyTask) -> bytes:
    return execute(task, _worker_references())


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_freed_memory()
    gc.set_threshold(50_000)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A new worker would run the user's script again, guarded or not. It needs nothing from it."""
    with _SPAWNING:
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            yield
        finally:
            sys.modules["__main__"] = script


@contextmanager
def _processes(jobs: int, spare: int) -> Iterator[Executor]:
    """``spare`` steps wait in line, so that no worker does while the last one is stored."""
    threads = max(cores() // jobs, 1)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, process_context(), _start_worker)

    def submit(task: AnyTask) -> "Future[bytes]":
        with _script_hidden():  # the pool starts its workers as tasks come
            return pool.submit(_execute_on_worker, _with_threads(task, threads))

    def call(functions: Iterable[Callable[[], Any]]) -> Iterator[Any]:
        wanted, futures = list(functions), list["Future[Any]"]()
        with suppress(BrokenExecutor), _script_hidden():
            futures.extend(map(pool.submit, wanted))
        # What a worker's death has lost is done here.
        return (
            function() if not own or isinstance(own.exception(), BrokenExecutor) else own.result()
            for function, own in zip_longest(wanted, futures)
        )

    try:
        yield Executor(submit, lambda: jobs + spare, call)
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _execute_on_cluster(task: AnyTask, version: str) -> bytes:
    """A cluster's worker must have this very release, and see the same files."""
    if version != __version__:
        raise InputError(f"A worker has cracktip {__version__}, not {version}. Install the same.")
    needed = task.files_needed
    if unseen := [path for path in needed if not path.exists()]:
        raise InputError(f"{unseen[0]}: a worker cannot see this. Share it under the same path.")
    return _execute_on_worker(task)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client  # noqa: PLC0415 - an optional extra
    except ImportError:
        raise InputError("--scheduler needs Dask: install cracktip with [cluster].") from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers ({error}). Check the address."
        ) from None
    with client:
        pool = client.get_executor(pure=False)

        def submit(task: AnyTask) -> "Future[bytes]":
            # Dask gives a task one of a worker's threads, so the correlation must not take more.
            future: Future[bytes] = pool.submit(
                _execute_on_cluster, _with_threads(task, 1), __version__
            )
            return future

        yield Executor(submit, lambda: max(sum(client.nthreads().values()), 1) + 1)


@contextmanager
def open_executor(
    jobs: int | None = None, scheduler: str | None = None, *, long: bool = False
) -> Iterator[Executor]:
    """The executor that the options ask for. With none, ``long`` work goes to several processes."""
    spare = 0
    if jobs is None:
        may = long and not scheduler and not multiprocessing.current_process().daemon
        jobs, spare = min(cores(), _USUAL_JOBS) if may else 1, 1
    if jobs < 1:
        raise InputError(f"--jobs {jobs}: give 1 or more.")
    if scheduler and jobs > 1:
        raise InputError("Give --jobs or --scheduler, not both.")
    if scheduler or jobs > 1:
        with _cluster(scheduler) if scheduler else _processes(jobs, spare) as executor:
            yield executor
        return
    with _here() as executor:
        yield executor
