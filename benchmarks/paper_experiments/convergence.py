"""The paper's convergence figures: the power method on circles, against its theorem."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import header, row

from dq_slam.algebra import magnitude, multiply, norm, project_unit_norm
from dq_slam.linalg import conjugate_transpose, eigh, laplacian, matmul, power_method
from paper_experiments.problems import circle, formation, outer

_FLOOR = 1e-12  # below this an error is mostly rounding
_PANELS = [(5, 0), (5, 1), (6, 0), (6, 1)]  # n, and the number of eigenpairs taken off before


class History(NamedTuple):
    """The errors of iterates 0, 1, ... of Algorithm 1."""

    ratio: float  # |lambda_l+1 / lambda_1|: the theorem's rate for v, and the root of lambda's
    vector: np.ndarray
    value: np.ndarray


def history(matrix: np.ndarray, start: np.ndarray) -> History:
    """Measure each iterate against the limit that the theorem names, which `eigh` gives."""
    values, vectors = eigh(matrix)
    sizes = magnitude(values)[:, 0]
    dominant = sizes == sizes.max()
    space, value = vectors[:, dominant], values[dominant][0]
    limit = project_unit_norm(matmul(space, matmul(conjugate_transpose(space), start)))
    errors, v = [], start
    for k in range(power_method(matrix, start).iterations):
        step = power_method(matrix, v, max_iterations=1)
        distance = norm(np.sign(value[0]) ** k * step.vector - limit, "2R")
        errors.append([distance, np.linalg.norm(step.value - value)])
        v = step.next_vector
    return History(sizes[~dominant].max() / sizes.max(), *np.transpose(errors))


def circle_history(size: int, taken: int, seed: int) -> History:
    """The history for a circle's Laplacian, less its first `taken` eigenpairs."""
    random = np.random.default_rng([seed, 6, size, taken])
    matrix = laplacian(formation(size, random), circle(size))
    values, vectors = eigh(matrix)
    for k in range(taken):
        matrix = matrix - outer(multiply(vectors[:, k], values[k]), vectors[:, k])
    return history(matrix, random.standard_normal((size, 8)))


def rate(errors: np.ndarray) -> float:
    """The factor a step, fitted to the later half of the errors that are above rounding."""
    steps = np.flatnonzero(errors > _FLOOR)
    steps = steps[len(steps) // 2 :]
    return float(np.exp(np.polyfit(steps, np.log(errors[steps]), 1)[0]))


def figures(seed: int, path: Path) -> None:
    """Print the observed rates beside the theorem's, and draw the errors."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6.5), constrained_layout=True)
    header("n", "eigenpair", "eigenvector's rate", "theorem's", "eigenvalue's rate", "theorem's")
    for axes, (size, taken) in zip(figure.subplots(2, 2, sharey=True).flat, _PANELS, strict=True):
        run, which = circle_history(size, taken, seed), ["first", "second"][taken]
        rates = rate(run.vector), run.ratio, rate(run.value), run.ratio**2
        row(size, which, *(f"{value:.4f}" for value in rates))
        steps = np.arange(len(run.vector))
        curves = ("eigenvector", run.vector, "#0072b2", 1), ("eigenvalue", run.value, "#d55e00", 2)
        for name, errors, colour, power in curves:
            axes.semilogy(steps, np.where(errors > 0, errors, np.nan), ".", c=colour, label=name)
            label = f"theorem: ${run.ratio:.3f}^{{{'2k' if power == 2 else 'k'}}}$"
            axes.semilogy(steps, run.ratio ** (power * steps), c=colour, lw=0.8, label=label)
        axes.set(title=f"Circle of {size}, {which} eigenpair", ylim=(1e-17, 10))
        axes.set(xlabel="iteration k", ylabel="error")
        axes.legend(fontsize="small", loc="upper right")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"\nDrew {path}")
