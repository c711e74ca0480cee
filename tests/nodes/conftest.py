import pytest
import structlog

from nodes.cli.app import main


@pytest.fixture
def command(capfd, monkeypatch, tmp_path):
    """Runs `doastream` in this process and in `tmp_path`. Gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, words)))
        return ended.value.code, *capfd.readouterr()

    yield call
    structlog.reset_defaults()  # or later tests would log to this one's capture
