"""Keep an executor busy with the steps of one or many jobs."""

from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait

from pipeline.engine.executors import AnyTask, Executor
from pipeline.engine.job import Job
from pipeline.errors import RunError


def _result(future: "Future[bytes]") -> bytes:
    try:
        return future.result()
    except Exception as error:
        if isinstance(error, CancelledError) or type(error).__module__.startswith("distributed"):
            raise RunError(
                f"The cluster lost a step ({type(error).__name__}). Nothing finished is lost: "
                "check its scheduler and its workers' memory, then repeat the command."
            ) from None
        raise


def drive(jobs: Iterable[Job], executor: Executor) -> Iterator[tuple[Job, Exception | None]]:
    """Yield each job when all its steps are settled, or with the error that stopped it.

    A job is taken from ``jobs`` only when those before it leave room, so few are open at once.
    """
    unopened = iter(jobs)
    active: list[Job] = []
    running: dict[Future[bytes], tuple[Job, AnyTask]] = {}
    try:
        while True:
            capacity, index = executor.capacity(), 0
            while len(running) < capacity:
                if index == len(active):
                    if (job := next(unopened, None)) is None:
                        break
                    active.append(job)
                job = active[index]
                try:
                    task = job.next_task()
                except Exception as error:
                    yield active.pop(index), error
                    continue
                if task is not None:
                    running[executor.submit(task)] = job, task
                elif job.done:
                    yield active.pop(index), None
                else:
                    index += 1
            if not running:
                return
            # The time-out lets a cluster that has grown be given more work.
            for future in wait(running, 5, FIRST_COMPLETED).done:
                job, task = running.pop(future)
                try:
                    if job in active:
                        job.accept(task, _result(future))
                except BrokenExecutor:
                    raise
                except Exception as error:
                    active.remove(job)
                    yield job, error
    except BrokenExecutor:
        raise RunError(
            "A worker process died, perhaps for lack of memory. Nothing finished is lost: "
            "repeat the command, with fewer --jobs."
        ) from None


def complete(job: Job, executor: Executor) -> None:
    """Settle every step of one job."""
    for _, error in drive([job], executor):
        if error:
            raise error
