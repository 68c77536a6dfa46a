"""Where a batch runs: in processes on this machine, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from rtbss.errors import Fault, UsageError

_MAX_WINDOWS_WORKERS = 61  # Python refuses more there


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_workers(count: int) -> Iterator[Executor]:
    if sys.platform == "win32":
        count = min(count, _MAX_WINDOWS_WORKERS)
    others = set(multiprocessing.active_children())
    # Not forked: this process has threads, whose locks a fork would copy.
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _tie_to_parent) as pool:
        try:
            yield pool
        except BaseException:  # a folder is valid at every moment, so there is no need to let a job finish
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _tie_to_parent() -> None:
    """[worker] Leave Ctrl-C to the parent, and never outlive it: a rerun would meet its writes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)

    def follow() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, name="rtbss-orphan-watch", daemon=True).start()


@contextmanager
def cluster_workers(address: str, say: Callable[[str], None]) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise UsageError("--scheduler needs Dask. Install it with `pip install 'rtbss[cluster]'`.") from error
    # It logs tracebacks for the faults that rtbss reports in words.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise UsageError(f"--scheduler {address!r} is no address: {error}. Write tcp://HOST:PORT.") from error
    except OSError as error:
        raise Fault(f"No Dask scheduler answers at {address}. Start it, or check the address.") from error
    with client:
        if not client.nthreads():
            say("The cluster has no workers yet. Waiting for one.")
        yield client.get_executor(pure=False)
