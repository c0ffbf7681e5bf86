import json
from dataclasses import dataclass

import pytest

from slowglow.pipeline.cli import main
from slowglow.pipeline.cluster import Cluster


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: ``cli("status", folder, "--json").json``."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit_info:
            main([str(argument) for argument in arguments])
        return Outcome(exit_info.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def dask_cluster():
    """Two real worker processes, shared by all tests."""
    with Cluster(workers=2) as cluster:
        yield cluster
