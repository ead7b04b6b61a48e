import importlib

import pytest
from support.files import ROOT


def test_every_suite_can_be_started(monkeypatch):
    """The suites take hours, so nothing else would notice that they import a name which has gone."""
    pytest.importorskip("sklearn")
    monkeypatch.syspath_prepend(ROOT)
    for name in importlib.import_module("benchmarks.__main__").SUITES:
        module, _, variant = name.partition("_")
        assert callable(getattr(importlib.import_module(f"benchmarks.{module}"), variant or "run"))
