"""Match new keyframes with earlier visits, as widely as the graph is unsure of where those lie."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dq_slam.laser._atlas import Atlas, Entry, Match
from dq_slam.laser._geometry import Cloud, between, merged, turned, wrap
from dq_slam.laser._submap import Fit, Submap
from dq_slam.laser._tracker import GOOD_OVERLAP, RECENT
from dq_slam.solver import Solution

NEAR = 3.0  # metres within which two keyframes see much the same
_VISIT = 2 * RECENT  # keyframes on each side of one that are of the same visit
_VISITS = 2  # that each keyframe is matched with
_SIGMAS = 4.0  # standard deviations that a search spans
_WIDEST = 30.0  # metres, on each side
_NARROW = 0.7, 0.1  # metres and radians within which ICP alone finds the match
_DECISIVE = 0.1  # of the window: the most standard deviation at which a match measures an axis
_UNMEASURED = 30.0  # metres of standard deviation that any other axis gets
_ASKEW = np.diag([0.1, 0.1, 0.02]) ** 2  # by which such a match errs on the rest
_QUERY = 6.0  # keyframes that are matched together, for each metre of the window
_NO_PRIOR = np.diag([0.01, 0.01, 1])  # it only keeps the normal equations regular


def find_closures(atlas: Atlas, solution: Solution, new: list[Entry]) -> list[Match]:
    """The closures of some consecutive keyframes of one robot, which are all in the solution."""
    poses = atlas.poses(solution, new)
    radius = NEAR + np.hypot(*(poses - poses[-1])[:, :2].T).max()
    run, recent = new[0].run, new[0].index - _VISIT
    found = filter(None, map(atlas.entries.get, solution.candidates(new[-1].key, radius)))
    old = [entry for entry in found if entry.run is not run or entry.index < recent]
    if not old:
        return []
    places, matches = atlas.poses(solution, old), []
    for entry, pose in zip(new, poses, strict=True):
        for visit in _nearest_visits(old, places, pose):
            if fit := _match(atlas, solution, visit, entry):
                matches.append(Match(visit.key, entry.key, fit.pose, fit.covariance))
    return matches


def window(covariance: np.ndarray) -> tuple[float, float]:
    """The metres and radians by which a pose with a (3, 3) covariance may be off."""
    if not np.isfinite(covariance).all():
        return _WIDEST, math.pi
    shift, turn = np.linalg.eigvalsh(covariance[:2, :2])[-1], covariance[2, 2]
    return min(_SIGMAS * abs(shift) ** 0.5, _WIDEST), min(_SIGMAS * abs(turn) ** 0.5, math.pi)


def match_within(submap: Submap, cloud: Cloud, guess: np.ndarray, shift: float, turn: float) -> Fit:
    """Match a cloud within a window. Wherever else it fits adds to the covariance."""
    # A search in a narrow window would creep along a corridor, towards more overlap.
    if shift <= _NARROW[0] and turn <= _NARROW[1]:
        fit = submap.align(cloud, guess, _NO_PRIOR)
    else:
        start, spread = submap.search(cloud, guess, max(shift, 0.5), max(turn, _NARROW[1]))
        fit = submap.align(cloud, start, _NO_PRIOR)
        fit = fit._replace(covariance=fit.covariance + turned(spread, fit.pose[2]))
    # A vague match only repeats its guess. Many such would make the graph sure of that guess.
    values, axes = np.linalg.eigh(fit.covariance[:2, :2])
    vague = values > (_DECISIVE * max(shift, 0.5)) ** 2
    fit.covariance[:2, :2] += (axes * vague * _UNMEASURED**2) @ axes.T
    # The free direction is itself noisy, so tight axes across it would drag the robot along it.
    fit.covariance[:] += vague.any() * _ASKEW
    return fit


def _nearest_visits(old: list[Entry], places: np.ndarray, pose: np.ndarray) -> Iterator[Entry]:
    """The keyframe of each visit that is nearest, and looks most nearly the same way."""
    gaps = np.hypot(*(places - pose)[:, :2].T) + 0.5 * np.abs(wrap(places[:, 2] - pose[2]))
    chosen: list[Entry] = []
    for row in np.argsort(gaps)[: np.count_nonzero(gaps < NEAR + _WIDEST)].tolist():
        entry = old[row]
        if all(c.run is not entry.run or abs(c.index - entry.index) > _VISIT for c in chosen):
            chosen.append(entry)
            yield entry
            if len(chosen) == _VISITS:
                return


def _match(atlas: Atlas, solution: Solution, old: Entry, new: Entry) -> Fit | None:
    def around(entry: Entry, entries: list[Entry]) -> Cloud:
        origin, *poses = atlas.poses(solution, [entry, *entries])
        return merged((e.cloud, between(origin, at)) for e, at in zip(entries, poses, strict=True))

    covariance = solution.relative_covariance(old.key, new.key)[np.ix_([0, 1, 5], [0, 1, 5])]
    guess, (shift, turn) = between(*atlas.poses(solution, [old, new])), window(covariance)
    if math.hypot(*guess[:2]) > NEAR + shift:
        return None
    side = RECENT // 2 + int(2 * max(shift, 0.5))
    end = min(old.index + side + 1, new.index - RECENT if old.run is new.run else len(old.run))
    submap = Submap(around(old, old.run[max(old.index - side, 0) : end]))
    # In a wide window one scan fits in many places, so the scans before it are matched with it.
    cloud, more = new.cloud, min(int(_QUERY * (shift - 0.5)), _VISIT)
    if more > 0:
        cloud = around(new, new.run[max(new.index - more, 0) : new.index + 1]).thinned(0.1)
    fit = match_within(submap, cloud, guess, shift, turn)
    return fit if fit.overlap > GOOD_OVERLAP else None
