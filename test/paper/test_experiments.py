"""What the paper's experiments claim, on the benchmark's own problems."""

import os
import subprocess
import sys

import numpy as np
import paper_experiments
import pytest
from numpy.testing import assert_allclose
from paper_experiments.convergence import circle_history, history, rate
from paper_experiments.eigenvalues import TABLE_1, TABLE_2, decomposition_errors
from paper_experiments.problems import (
    Slam,
    circle,
    circle_spectrum,
    formation,
    outer,
    random_laplacian,
    undirected_edges,
)
from paper_experiments.slam import TABLE_4, random_problems

from dq_slam.algebra import multiply
from dq_slam.linalg import conjugate_transpose, deflate, eigh, laplacian, matmul


@pytest.mark.parametrize("size", range(3, 11))
def test_circle_spectra_are_those_of_table_1(size):
    matrix = laplacian(formation(size, np.random.default_rng(size)), circle(size))
    found = deflate(matrix)
    assert found.converged.all()
    assert found.values[:, 0].round(4).tolist() == TABLE_1[size][0]
    assert_allclose(found.values, circle_spectrum(size)[:-1], rtol=0, atol=1e-8)
    assert_allclose(eigh(matrix)[0], circle_spectrum(size), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("size", "taken"), [(4, 0), *((n, k) for n in range(5, 11) for k in (0, 1))]
)
def test_circles_converge_at_the_theorems_rates(size, taken):
    spectrum = circle_spectrum(size)[taken:, 0]
    ratio = spectrum[spectrum < spectrum[0] - 1e-9][0] / spectrum[0]
    run = circle_history(size, taken, seed=0)
    assert run.ratio == pytest.approx(ratio)
    assert rate(run.vector) == pytest.approx(ratio, rel=0.005)
    assert rate(run.value) == pytest.approx(ratio**2, rel=0.005)


def test_dual_parts_slow_the_rates_by_a_factor_of_k():
    random = np.random.default_rng(0)
    u = eigh(random_laplacian(4, 75, random))[1]
    matrix = matmul(multiply(u, [[-5, 2], [4, 9], [2, -4], [-1, 1]]), conjugate_transpose(u))
    run = history(matrix, random.standard_normal((4, 8)))
    k = np.arange(len(run.vector)).clip(1)
    assert rate(run.vector) > 0.805
    assert rate(run.vector / k) == pytest.approx(0.8, rel=0.005)
    assert rate(run.value / k) == pytest.approx(0.64, rel=0.005)


@pytest.mark.parametrize(("size", "percent"), TABLE_2)
def test_eigh_is_exact_on_table_2(size, percent):
    matrix = random_laplacian(size, percent, np.random.default_rng(percent))
    assert max(decomposition_errors(matrix, *eigh(matrix))) < 1e-10


@pytest.mark.parametrize(("size", "percent"), TABLE_4)
def test_the_default_solver_recovers_table_4(size, percent):
    problems = random_problems(size, percent, seed=0, trials=10)
    # The paper's ratio may also count each edge both ways, which leaves half as many.
    random = np.random.default_rng(percent)
    for _ in range(5):
        problems.append(Slam.draw(size, undirected_edges(size, percent, random), 0.0, random))
    errors = [problem.default_solver_errors() for problem in problems if problem.connected]
    assert np.max(errors) < 1e-10


def test_the_errors_ignore_the_gauge_and_nothing_else():
    random = np.random.default_rng(0)
    problem = Slam.draw(5, circle(5), 0.0, random)
    y = multiply(problem.truth, formation(1, random))
    assert max(problem.errors(y, outer(y, y))) < 1e-14
    y[3] = formation(1, random)
    assert min(problem.errors(y, outer(y, y))) > 0.1
    assert min(Slam.draw(5, circle(5), 0.1, random).default_solver_errors()) > 1e-3


def test_the_command_prints_every_table_and_draws(tmp_path):
    script = os.path.join(paper_experiments.__path__[0], "..", "paper.py")
    options = ["--trials", "1", "--rows", "0", "60", "--figure", tmp_path / "figure.png"]
    command = [sys.executable, script, "1", "2", "3", "4", "figures", *options]
    text = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    for printed in ["203 67 70", "(4.4e-08)", "(4.7e-06)", "(1.3e-06)", "0.5625"]:
        assert printed in text
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
