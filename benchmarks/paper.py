"""Reproduce the four tables and the convergence figures of Cui and Qi's paper.

Figures in brackets are the paper's. A row is the same whether it runs alone or with the rest.
"""

from __future__ import annotations

import argparse
import os
from functools import partial
from pathlib import Path

# The matrices are small, so more threads only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from paper_experiments.convergence import figures
from paper_experiments.eigenvalues import speed, table_1, table_2
from paper_experiments.slam import table_3, table_4

TITLES = {
    "1": "Table 1: the Laplacians of circles",
    "figures": "The convergence of the power method",
    "2": "Table 2: the Laplacians of random graphs",
    "speed": "eigh and Algorithm 2 at n = 100",
    "3": "Table 3: SLAM on a noisy circle of five",
    "4": "Table 4: SLAM on noise-free random graphs",
}


def main(arguments: list[str] | None = None) -> None:
    """Run the parts that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", help=f"any of {', '.join(TITLES)}; default: all")
    add("--seed", type=int, default=0, help="default: %(default)s")
    add("--trials", type=int, default=10, help="for each row; default: the paper's %(default)s")
    add("--rows", type=int, nargs="+", default=(), metavar="PERCENT", help="of Tables 2 to 4")
    add("--figure", type=Path, default="build/convergence.png", help="default: %(default)s")
    given = parser.parse_args(arguments)
    for part in given.parts:
        if part not in TITLES:
            parser.error(f"unknown part {part!r}: expected any of {', '.join(TITLES)}")
    if given.trials < 1 or given.seed < 0:
        parser.error("--trials must be positive, and --seed not negative")

    rows = {"trials": given.trials, "percents": given.rows}
    parts = {
        "1": table_1,
        "figures": partial(figures, path=given.figure),
        "2": partial(table_2, **rows),
        "speed": speed,
        "3": partial(table_3, **rows),
        "4": partial(table_4, **rows),
    }
    for part in given.parts or TITLES:
        print(f"\n## {TITLES[part]}\n")
        parts[part](given.seed)


if __name__ == "__main__":
    main()
