"""A Dask cluster: one of our own on loopback, or the user's."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import structlog
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from nodes.runtime.job import ONE_THREAD
from pipeline.errors import InputError

log = structlog.get_logger()

_LOOPBACK = "127.0.0.1"
_CONNECT_S = 10


@contextmanager
def connected(scheduler: str | None, workers: int | None) -> Iterator[Client]:
    """Dask's own log stays quiet, as the driver reports each failure in one line."""
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    with ExitStack() as stack:
        if scheduler is None:
            yield stack.enter_context(Client(_local(workers or CPU_COUNT, stack)))
            return
        try:
            client = stack.enter_context(Client(scheduler, timeout=_CONNECT_S))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {scheduler} ({error}): check the address, "
                "or leave out --scheduler to work on this machine"
            ) from None
        if not client.nthreads():
            log.warning("the scheduler has no workers yet: waiting for one")
        yield client


def _local(workers: int, stack: ExitStack) -> LocalCluster:
    os.environ.update(ONE_THREAD)
    scratch = tempfile.TemporaryDirectory(prefix="doastream-", ignore_cleanup_errors=True)
    cluster = LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        memory_limit=0,  # a worker holds no data that it could spill
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        local_directory=stack.enter_context(scratch),
        silence_logs=logging.CRITICAL + 1,
    )
    stack.enter_context(cluster)
    cluster.scale(workers)
    log.debug("started Dask", scheduler=cluster.scheduler_address, page=cluster.dashboard_link)

    # Here, while the workers start, so that they do not all compile the same kernels.
    from pipeline.estimation.estimator import prepare

    prepare(lambda: log.info("compiling the solver, which takes a minute or two the first time"))
    return cluster
