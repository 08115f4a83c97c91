"""Run tasks here, in processes or on a Dask cluster, all in the same way."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import mne
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..messages import collect_warnings, one_line

_SECONDS_TO_CONNECT = 15
# Warnings, MNE's log and pyplot belong to a whole process, and a worker has threads.
_ONE_AT_A_TIME = threading.Lock()


class Outcome(NamedTuple):
    """How a task ended."""

    name: str
    errors: Sequence[str] = ()
    n_warnings: int = 0
    skipped: bool = False


class Task(Protocol):
    """Work that writes its own files, and can be repeated."""

    @property
    def name(self) -> str:
        """What to call it."""

    def __call__(self) -> Outcome:
        """Do it."""


Runner = Callable[[Sequence[Task]], Iterator[Outcome]]


@contextmanager
def isolated() -> Iterator[list[str]]:
    """Give a task the same conditions wherever it runs, and gather its warnings."""
    import matplotlib

    with _ONE_AT_A_TIME, mne.use_log_level("warning"), threadpool_limits(1):
        matplotlib.use("agg")
        with collect_warnings(tell_them=False) as warned:
            yield warned
        gc.collect()  # Figures are cycles, which would pile up over a study.


@contextmanager
def open_runner(n_jobs: int, scheduler: str | None) -> Iterator[Runner]:
    """Give a function that yields each task's outcome as it ends."""
    if scheduler:
        with _connect(scheduler) as client:
            yield lambda tasks: _gather(client.get_executor(pure=False), tasks)
    elif n_jobs == 1:
        yield lambda tasks: map(_attempt, tasks)
    else:
        processes = _Processes(n_jobs)
        try:
            yield processes.run
        finally:
            processes.stop()


def _attempt(task: Task) -> Outcome:
    try:
        return task()
    except Exception as error:  # As from a full disk, which the task cannot record.
        return Outcome(task.name, [f"{task.name}: {one_line(error)}"])


def _gather(
    executor: Executor, tasks: Sequence[Task], lost: list[Task] | None = None
) -> Iterator[Outcome]:
    """Run tasks. Those whose process died go to ``lost``, if it is given."""
    futures: dict[Future[Outcome], Task] = {
        executor.submit(_attempt, own): own for own in tasks
    }
    for future in as_completed(futures):
        task = futures[future]
        try:
            yield future.result()
        except Exception as error:
            if lost is not None and isinstance(error, BrokenProcessPool):
                lost.append(task)
            else:
                cause = (
                    f"its worker was lost, as for lack of memory ({one_line(error)})"
                )
                yield Outcome(task.name, [f"{task.name}: {cause}"])


class _Processes:
    """A pool that outlives the death of a worker."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool: Executor | None = None

    def run(self, tasks: Sequence[Task]) -> Iterator[Outcome]:
        lost: list[Task] = []
        yield from _gather(self._open(), tasks, lost)
        if lost:
            self.stop()
        # One at a time, only the task that kills its process fails.
        for task in lost:
            (outcome,) = _gather(self._open(), [task])
            if outcome.errors:
                self.stop()
            yield outcome

    def stop(self) -> None:
        if self._pool is not None:
            for child in set(multiprocessing.active_children()) - self._others:
                child.terminate()
            self._pool.shutdown(cancel_futures=True)
        self._pool = None

    def _open(self) -> Executor:
        if self._pool is None:
            self._others = set(multiprocessing.active_children())
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(self._count, context, _follow_the_parent)
        return self._pool


def _follow_the_parent() -> None:
    """Leave Ctrl-C to the command, and end with it even if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # tqdm's own lock is a semaphore, which a stopped worker would leak with a warning.
    tqdm.set_lock(threading.RLock())
    threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise RuntimeError(
            '--scheduler needs Dask. Install it with pip install "mne-stftd[dask]".'
        ) from None
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {address}: {error}") from error
