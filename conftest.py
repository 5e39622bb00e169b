"""Settings and fixtures for the tests, and for the examples in docstrings."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES
from hypothesis import HealthCheck, settings

import repeatlab as rl

# A run starts with an empty cache of designs. Its workers and subprocesses inherit it, so a request is designed once.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory()
    os.environ.update(REPEATLAB_CACHE=_cache.name, REPEATLAB_QUIET="1", MPLBACKEND="Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture(scope="session")
def codes():
    """One saved code of each construction."""
    return {path.stem: rl.load_code(path) for path in FIXTURES.glob("*.json")}


@pytest.fixture(autouse=True)
def _examples(request):
    """Examples run in an empty folder, with the imports that every notebook has."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("doctest_namespace").update(rl=rl, paper=rl.paper, dna=rl.dna, np=np, Path=Path)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


def pytest_collection_modifyitems(items):
    """An example that designs a code is slow."""
    for item in items:
        if isinstance(item, pytest.DoctestItem) and "design(" in item.dtest.docstring:
            item.add_marker(pytest.mark.slow)
