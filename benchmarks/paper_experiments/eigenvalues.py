"""Tables 1 and 2: all eigenvalues of Laplacians, by Algorithm 2 and by `eigh`."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial

import numpy as np
from common import header, row, timed

from dq_slam.algebra import multiply, norm
from dq_slam.linalg import conjugate_transpose, deflate, eigh, laplacian, matmul
from paper_experiments.problems import circle, circle_spectrum, formation, random_laplacian

# n: the appreciable eigenvalues, and the iterations for each.
TABLE_1 = {
    3: ([3, 3], [1, 1]),
    4: ([4, 2, 2], [33, 1, 1]),
    5: ([3.6180, 3.6180, 1.3820, 1.3820], [24, 25, 1, 1]),
    6: ([4, 3, 3, 1, 1], [76, 20, 20, 1, 1]),
    7: ([3.8019, 3.8019, 2.4450, 2.4450, 0.7530, 0.7530], [50, 48, 20, 20, 1, 1]),
    8: ([4, 3.4142, 3.4142, 2, 2, 0.5858, 0.5858], [133, 41, 41, 18, 20, 1, 1]),
    9: ([3.8794, 3.8794, 3, 3, 1.6527, 1.6527, 0.4679, 0.4679], [81, 85, 37, 39, 18, 19, 1, 1]),
    10: (
        [4, 3.6180, 3.6180, 2.6180, 2.6180, 1.3820, 1.3820, 0.3820, 0.3820],
        [203, 67, 70, 35, 36, 18, 18, 1, 1],
    ),
}
# (n, s in percent): e_lambda, e_L, and the iterations and seconds for one eigenvalue.
TABLE_2 = {
    (10, 10): (2.27e-10, 1.93e-16, 13.72, 0.0088),
    (10, 20): (4.25e-10, 4.03e-16, 45.25, 0.0288),
    (10, 30): (1.31e-9, 4.24e-16, 88.98, 0.0560),
    (10, 40): (9.31e-10, 2.40e-16, 100.2, 0.0631),
    (10, 50): (1.72e-9, 2.91e-16, 120.63, 0.0763),
    (10, 60): (4.43e-8, 4.98e-15, 159.12, 0.1005),
    (100, 5): (1.42e-4, 6.27e-8, 707.85, 0.7880),
    (100, 8): (2.26e-4, 2.38e-8, 797.20, 0.8857),
    (100, 10): (2.99e-4, 2.80e-8, 840.98, 0.9520),
    (100, 15): (7.92e-4, 2.18e-8, 892.15, 1.078),
    (100, 18): (8.86e-4, 1.45e-8, 913.18, 1.075),
    (100, 20): (1.10e-3, 3.91e-8, 921.19, 1.071),
}


def table_1(seed: int) -> None:
    """Print the spectra of circles."""
    header("n", "eigenvalues", "paper's", "error to closed form", "iterations", "paper's")
    for size, (values, iterations) in TABLE_1.items():
        q = formation(size, np.random.default_rng([seed, 1, size]))
        found = deflate(laplacian(q, circle(size)), seed=seed)
        error = np.abs(found.values - circle_spectrum(size)[:-1]).max()
        spectra = _list(found.values[:, 0].round(4)), _list(values)
        row(size, *spectra, f"{error:.0e}", _list(found.iterations), _list(iterations))


def table_2(seed: int, trials: int, percents: Collection[int]) -> None:
    """Print the mean errors on random graphs, with the paper's in brackets."""
    header("n", "s", "e_λ", "e_L", "iterations", "seconds", "eigh e_λ", "eigh e_L")
    for (size, percent), printed in TABLE_2.items():
        if percents and percent not in percents:
            continue
        random, results = np.random.default_rng([seed, 2, size, percent]), []
        for _ in range(trials):
            matrix = random_laplacian(size, percent, random)
            seconds, found = timed(partial(deflate, matrix, seed=int(random.integers(2**32))))
            cost = found.iterations.mean(), seconds / len(found.values)
            errors = _errors(matrix, found.values, found.vectors)
            results.append([*errors, *cost, *_errors(matrix, *eigh(matrix))])
        means = np.mean(results, axis=0)
        cells = beside(means[:4], printed)
        row(size, f"{percent}%", *cells, *(f"{error:.1e}" for error in means[4:]))


def speed(seed: int) -> None:
    """Time `eigh` and Algorithm 2 on one matrix of each of Table 2's large rows."""
    header("s", "Algorithm 2, s", "eigh, ms", "ratio", "eigh residual", "eigh orthogonality")
    for size, percent in (key for key in TABLE_2 if key[0] == 100):
        matrix = random_laplacian(size, percent, np.random.default_rng([seed, 2, size, percent]))
        slow, _ = timed(partial(deflate, matrix, seed=seed))
        fast, (values, vectors) = timed(partial(eigh, matrix), repeats=3)
        errors = (f"{error:.0e}" for error in decomposition_errors(matrix, values, vectors))
        row(f"{percent}%", f"{slow:.1f}", f"{1e3 * fast:.0f}", f"{slow / fast:.0f}", *errors)


def decomposition_errors(
    matrix: np.ndarray, values: np.ndarray, vectors: np.ndarray
) -> tuple[float, float]:
    """The F^R-norms of Q U - U Lambda and of U* U - I."""
    gram = matmul(conjugate_transpose(vectors), vectors)
    gram[..., 0] -= np.eye(len(gram))
    residual = matmul(matrix, vectors) - multiply(vectors, values)
    return float(norm(residual, "FR")), float(norm(gram, "FR"))


def beside(ours: Collection[float], printed: Collection[float]) -> list[str]:
    """Cells for two errors, a count of iterations and a time: ours, then the paper's."""
    cells = zip(ours, printed, [".1e", ".1e", ".0f", ".3g"], strict=True)
    return [f"{a:{style}} ({b:{style}})" for a, b, style in cells]


def _errors(matrix: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> tuple[float, float]:
    """e_lambda and e_L."""
    scaled = multiply(vectors, values)
    e_lambda = norm((matmul(matrix, vectors) - scaled).swapaxes(0, 1), "2R").mean()
    rest = matrix - matmul(scaled, conjugate_transpose(vectors))
    return float(e_lambda), float(norm(rest, "FR") / norm(matrix, "FR"))


def _list(numbers: Collection[float]) -> str:
    return " ".join(f"{number:g}" for number in numbers)
