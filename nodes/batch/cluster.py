"""A Dask cluster: one of our own on loopback, or the user's."""

import logging
import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

import dask
import structlog
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from nodes.errors import RunError
from nodes.runtime.job import ONE_THREAD
from pipeline.errors import InputError

log = structlog.get_logger()

# Dask's sampling of stacks and of its own event loop costs CPU time that the solver can use.
LEAN = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"}

_LOOPBACK = "127.0.0.1"
_CONNECT_S, _START_S = 10, 300


@contextmanager
def connected(scheduler: str | None, workers: int | None, verbose: bool) -> Iterator[Client]:
    """Unless `verbose`, Dask's own log is off, as the driver reports each failure in one line."""
    with ExitStack() as stack:
        if not verbose:
            logging.disable()
            stack.callback(logging.disable, logging.NOTSET)
        if scheduler is None:
            yield _local(workers or CPU_COUNT, verbose, stack)
        else:
            yield _remote(scheduler, stack)


def _remote(scheduler: str, stack: ExitStack) -> Client:
    try:
        client = stack.enter_context(Client(scheduler, timeout=_CONNECT_S))
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}): check the address, "
            "or leave out --scheduler to work on this machine"
        ) from None
    if not client.nthreads():
        log.warning("the scheduler has no workers yet: waiting for one")
    return client


def _local(workers: int, verbose: bool, stack: ExitStack) -> Client:
    os.environ.update(ONE_THREAD)
    stack.enter_context(dask.config.set(LEAN))
    # Dask's threads and workers inherit the mask, so that Ctrl-C is for us alone to act on.
    resource_tracker.ensure_running()  # starting it later would lift the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        cluster = LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            memory_limit=0,  # a worker holds no data that it could spill
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            silence_logs=logging.INFO if verbose else logging.CRITICAL,
        )
        stack.enter_context(cluster).scale(workers)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    # Here, while the workers start, so that they do not all compile the same kernels.
    from nodes.compiling import told_of_compiling
    from pipeline.estimation.estimator import prepare

    with told_of_compiling():
        prepare()
    client = stack.enter_context(Client(cluster))
    try:
        client.wait_for_workers(1, _START_S)
    except TimeoutError:
        raise RunError("no worker has started: see why with --log-level debug") from None
    return client
