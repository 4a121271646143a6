import json
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Test workers run side by side; a thread pool in each would only fight for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

SHARED = Path(__file__).parents[2] / "shared"


def _shared(folder):
    if not (SHARED / folder).is_dir():
        pytest.skip(f"../shared/{folder} is absent: that data is not distributed with swarm-gym")
    return SHARED / folder


@pytest.fixture
def cases():
    """The folder of small scenarios with independently computed optima."""
    return Path(__file__).parent / "cases"


@pytest.fixture
def maps():
    """The folder of real maps by other people."""
    return _shared("maps")


@pytest.fixture
def samples():
    """Files in every released format. They never change."""
    return Path(__file__).parent / "samples"


@pytest.fixture
def cli():
    """Run `swarm-gym` in this process. An unexpected exception fails the test."""
    from typer.testing import CliRunner

    from swarm_experiments.cli.app import build_app

    def run(*arguments, stdin=None):
        result = CliRunner().invoke(
            build_app(), list(map(str, arguments)), input=stdin, catch_exceptions=False
        )
        return SimpleNamespace(
            status=result.exit_code,
            out=result.stdout,
            err=result.stderr,
            json=lambda: json.loads(result.stdout),
        )

    return run
