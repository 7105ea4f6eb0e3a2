"""Fixtures for the public benchmark graphs, which are not part of the project.

DQ_SLAM_DATA names a folder with data/*.g2o, data/optimum.csv, cases/ and tools/. Tests that
need it skip where it is absent.
"""

import csv
import importlib.util
import os
import sys
from pathlib import Path

import pytest

# The paper's experiments are the benchmarks' too, and the dense reference serves many tests.
sys.path += [
    str(Path(__file__).resolve().parents[1] / part) for part in ("benchmarks", "test/solver")
]

_ROOT = Path(os.environ.get("DQ_SLAM_DATA", Path(__file__).resolve().parents[2] / "shared"))


def _require(name):
    if not (_ROOT / name).exists():
        pytest.skip(f"{name} is absent: set DQ_SLAM_DATA to the folder of public graphs")
    return _ROOT / name


@pytest.fixture(scope="session")
def data_dir():
    return _require("data")


@pytest.fixture(scope="session")
def cases_dir():
    return _require("cases")


@pytest.fixture(scope="session")
def optima():
    """The lowest known chi2, by file name."""
    with _require("data/optimum.csv").open() as table:
        return {row["file"]: float(row["chi2"]) for row in csv.DictReader(table)}


@pytest.fixture(scope="session")
def judge():
    """A chi2 that shares no code with the product."""
    spec = importlib.util.spec_from_file_location("judge", _require("tools/judge.py"))
    module = sys.modules["judge"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
