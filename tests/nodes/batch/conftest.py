import dask
import pytest
from distributed import LocalCluster

from nodes.batch.cluster import LEAN
from nodes.cli.app import main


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
def command(tmp_path, monkeypatch, capsys):
    """Runs doastream in this process and in `tmp_path`, and gives its status and its log."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, words)))
        return ended.value.code, capsys.readouterr().err

    return run


@pytest.fixture
def batch(command, scheduler):
    return lambda *words: command("batch", "--out", "out", "--scheduler", scheduler, *words)
