"""Tables 3 and 4: SLAM by Algorithm 3, and by the default solver."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial

import numpy as np
from common import header, row, timed

from dq_slam.algebra import magnitude, multiply, sqrt
from dq_slam.solver._paper import complete
from paper_experiments.eigenvalues import beside
from paper_experiments.problems import Slam, circle, directed_edges, formation, outer

# Noise in percent: e_x, e_Q, iterations and seconds.
TABLE_3 = {
    0: (3.85e-6, 4.72e-6, 44.7, 0.1872),
    5: (1.68e-2, 2.20e-2, 144.3, 0.5525),
    10: (3.34e-2, 4.40e-2, 151.6, 0.5958),
    15: (4.49e-2, 6.58e-2, 156.1, 0.6489),
    20: (6.63e-2, 8.76e-2, 159.0, 0.6531),
    25: (8.25e-2, 1.09e-1, 161.7, 0.6949),
}
# (n, s in percent): the same.
TABLE_4 = {
    (10, 10): (6.62e-1, 4.63e-1, 168.3, 0.8036),
    (10, 20): (1.50e-1, 1.37e-1, 149.0, 0.6856),
    (10, 30): (4.29e-3, 4.24e-3, 122.3, 0.5492),
    (10, 40): (5.74e-5, 5.48e-5, 86.3, 0.3928),
    (10, 50): (2.35e-6, 1.55e-6, 44.0, 0.2137),
    (10, 60): (1.28e-6, 1.05e-6, 33.7, 0.1784),
    (100, 5): (3.56e-1, 1.81e-1, 1000, 14.14),
    (100, 8): (3.95e-2, 3.31e-2, 1000, 14.58),
    (100, 10): (1.13e-2, 1.15e-2, 987.3, 14.28),
    (100, 20): (8.07e-5, 7.83e-5, 497.0, 7.171),
    (100, 30): (7.78e-7, 8.45e-7, 104.7, 1.613),
    (100, 40): (1.24e-7, 1.40e-7, 39.0, 0.646),
}
_COLUMNS = "e_x", "e_Q", "iterations", "seconds"


def table_3(seed: int, trials: int, percents: Collection[int]) -> None:
    """Print the mean errors on a noisy circle of five, with the paper's in brackets."""
    header("noise", *_COLUMNS, "default e_x", "default e_Q")
    for percent, printed in TABLE_3.items():
        if percents and percent not in percents:
            continue
        random = np.random.default_rng([seed, 3])  # the rows differ in the noise's size alone
        problems = [Slam.draw(5, circle(5), percent / 100, random) for _ in range(trials)]
        ours = np.mean([_algorithm_3(problem, random) for problem in problems], axis=0)
        default = np.mean([problem.default_solver_errors() for problem in problems], axis=0)
        row(f"{percent}%", *beside(ours, printed), *(f"{error:.1e}" for error in default))


def table_4(seed: int, trials: int, percents: Collection[int]) -> None:
    """Print the same for noise-free random graphs. The default solver's errors are its worst."""
    header("n", "s", *_COLUMNS, "connected", "default e_x, worst", "default e_Q, worst")
    for (size, percent), printed in TABLE_4.items():
        if percents and percent not in percents:
            continue
        problems = random_problems(size, percent, seed, trials)
        random = np.random.default_rng([seed, 5, size, percent])
        ours = np.mean([_algorithm_3(problem, random) for problem in problems], axis=0)
        default = [problem.default_solver_errors() for problem in problems if problem.connected]
        worst = [f"{error:.1e}" for error in np.max(default, axis=0)] if default else ["", ""]
        row(size, f"{percent}%", *beside(ours, printed), f"{len(default)} of {trials}", *worst)


def random_problems(size: int, percent: int, seed: int, trials: int) -> list[Slam]:
    """The problems of one row of Table 4."""
    random = np.random.default_rng([seed, 4, size, percent])
    edges = partial(directed_edges, size, percent, random)
    return [Slam.draw(size, edges(), 0.0, random) for _ in range(trials)]


def _algorithm_3(problem: Slam, random: np.random.Generator) -> list[float]:
    """e_x, e_Q, iterations and seconds, from a random start."""
    size = len(problem.truth)
    arguments = size, *problem.edges.T, problem.measured, formation(size, random)
    seconds, result = timed(partial(complete, *arguments))
    u, value = result.eigenvector, result.value
    errors = problem.errors(multiply(u, sqrt(magnitude(value))), outer(multiply(u, value), u))
    return [*errors, result.iterations, seconds]
