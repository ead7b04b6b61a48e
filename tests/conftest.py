import io
import json
import sys
from dataclasses import dataclass

import pytest

from bmf_cli.cli.main import run


@dataclass
class Done:
    status: int
    out: bytes
    err: str

    @property
    def report(self):
        assert (self.status, self.err) == (0, "")
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not strict JSON"))

    def refused(self, *words):
        assert (self.status, self.out) == (2, b"")
        assert self.err.count("\n") == 1
        for word in words:
            assert word in self.err
        return True


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BMF_DEBUG", "1")


@pytest.fixture
def bmf(capsysbinary, monkeypatch):
    """Runs a command line in this process."""

    def call(line, *more, stdin=None):
        if stdin is not None:
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        status = run([*line.split(), *map(str, more)])
        out, err = capsysbinary.readouterr()
        return Done(status, out, err.decode())

    return call
