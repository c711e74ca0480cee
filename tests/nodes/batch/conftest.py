import dask
import pytest
from distributed import LocalCluster

from nodes.batch.cluster import LEAN


@pytest.fixture(scope="module")
def scheduler():
    """Two workers, as threads of this process."""
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(LEAN),
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster,
    ):
        yield cluster.scheduler_address


@pytest.fixture
def batch(command, scheduler):
    """Gives the status and the log."""
    return lambda *words: command("batch", "--out", "out", "--scheduler", scheduler, *words)[::2]
