import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OMP_NUM_THREADS", "1")  # Tests run side by side.

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run the command in a scratch folder. Returns its status, output and errors."""
    from constrained_experts.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.syspath_prepend(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def polls():
    """FiveThirtyEight's approval ratings and five pollsters, as river ships them."""
    from river.datasets import TrumpApproval

    return TrumpApproval().path


@pytest.fixture
def small_protocols(monkeypatch):
    from constrained_experts.analysis import protocol

    for version, (abilities, seed) in protocol.PROTOCOLS.items():
        short = {a: [t._replace(episodes=3, horizon=9) for t in ts] for a, ts in abilities.items()}
        monkeypatch.setitem(protocol.PROTOCOLS, version, protocol.Protocol(short, seed))
