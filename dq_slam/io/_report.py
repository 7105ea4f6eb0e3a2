"""The JSON report of a solve."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from dq_slam.graph import MAP, EdgeState, details, in_state, is_removed, vertex_keys
from dq_slam.io._atomic import PathLike, atomic_write
from dq_slam.solver import Solution, robust_findings

_WORST = 10


def write_report(solution: Solution, path: PathLike, **more: Any) -> None:
    """Write what docs/files.md describes, and any more fields, atomically."""
    graph, errors, names = solution.graph, solution.edge_chi2, vertex_keys(solution.graph)

    def edges(indices: np.ndarray) -> list[dict[str, Any]]:
        return [
            {
                "index": index,
                "source": None if graph.source[index] == MAP else names[graph.source[index]],
                "target": names[graph.target[index]],
                "chi2": _number(errors[index]),
            }
            for index in indices.tolist()
        ]

    removed = np.flatnonzero(is_removed(graph))
    kept = np.delete(np.arange(len(errors)), np.r_[solution.rejected, removed])
    _, firsts, sizes = np.unique(solution.piece, return_index=True, return_counts=True)
    rejected = edges(solution.rejected)
    report: dict[str, Any] = {
        "version": 1,
        "poses": len(graph.keys),
        "landmarks": len(solution.landmarks),
        "edges": len(graph.source),
        "planar": graph.planar,
        "chi2": _number(solution.chi2),
        "converged": bool(solution.converged),
        "stages": [
            {"name": name, "chi2": _number(chi2), "iterations": int(steps), "seconds": seconds}
            for name, chi2, steps, seconds in solution.stages
        ],
        "pieces": [
            {"first_key": graph.keys[first], "poses": size, "in_map": bool(solution.in_map[first])}
            for first, size in zip(firsts.tolist(), sizes.tolist(), strict=True)
        ],
        "unconstrained": solution.unconstrained,
        "worst": edges(kept[np.argsort(-errors[kept], kind="stable")[:_WORST]]),
        "rejected": rejected,
        "removed": edges(removed),
        "trusted": edges(np.flatnonzero(in_state(graph, EdgeState.TRUSTED))),
        "repaired": edges(details(graph).repaired),
        "warnings": solution.warnings,
    }
    if found := robust_findings(solution):
        report["noise_scales"] = found.noise_scales
        for edge, cluster, evidence in zip(rejected, found.clusters, found.evidence, strict=True):
            edge |= {"cluster": int(cluster), "evidence": _number(evidence)}
    with atomic_write(path) as file:
        file.write(json.dumps(report | more, indent=1, allow_nan=False).encode() + b"\n")


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
