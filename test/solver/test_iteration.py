"""Conjugate gradients in place of a block factor that has filled in, and Ctrl-C within one."""

import signal
import threading

import numpy as np
import pytest
from solver_cases import edges_of

import dq_slam
from dq_slam import kernels
from dq_slam.simulation import patrol_graph, position_error, with_false_closures
from dq_slam.solver import Anchors, Gauge, Problem, _refinement, check_options
from dq_slam.solver._iteration import Iteration, can_iterate


def filled_in(planar):
    """A patrol with closures between any two poses, all of them true."""
    graph, truth = patrol_graph(1500, 3, planar)
    rng = np.random.default_rng(0)
    ends = np.c_[[graph.source, graph.target], np.sort(rng.choice(1500, (2, 700), False), axis=0)]
    return dq_slam.simulation.measure(truth, *ends, (0.05, 0.002), planar, rng)


@pytest.mark.parametrize("planar", [True, False])
def test_it_ends_where_the_block_factor_does(monkeypatch, planar):
    graph, steps = filled_in(planar), []
    problem = Problem.of(graph, check_options())
    assert can_iterate(problem, Gauge(problem, Anchors.of(graph)))
    step = Iteration.step
    monkeypatch.setattr(Iteration, "step", lambda *given: steps.append(step(*given)) or steps[-1])
    backend = dq_slam.Backend(planar)
    backend.add_edges(**edges_of(graph, slice(-5)))
    backend.update()
    backend.add_edges(**edges_of(graph, slice(-5, None)))
    solutions = dq_slam.solve(graph), backend.update()
    assert steps[0] is not None
    monkeypatch.setattr(_refinement, "can_iterate", lambda *_: False)
    exact = dq_slam.solve(graph)
    for solution in solutions:
        assert solution.chi2 == pytest.approx(exact.chi2, rel=1e-4)
        assert position_error(solution.poses, exact.poses) < 0.01
        np.testing.assert_allclose(solution.poses[0], [0, 0, 0, 0, 0, 0, 1], atol=1e-12)


def test_a_signal_ends_a_factorisation_before_it_is_done():
    clean, truth = patrol_graph(12_000, 8)
    problem = Problem.of(with_false_closures(clean, truth, 0.75, 0), check_options(threads=2))
    poses = kernels.from_poses(truth)
    diagonal, off = problem.edges.hessian(poses, None)
    diagonal += np.eye(6)
    factor, right = problem.cholesky(6), np.ones((problem.size, 6))
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    timer = threading.Timer(0.2, signal.pthread_kill, [threading.get_ident(), signal.SIGUSR1])
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            factor.factor(diagonal, off)
    finally:
        timer.join()
        signal.signal(signal.SIGUSR1, before)
    # Had Python only seen the signal afterwards, the factor would be whole, and this positive.
    assert not (factor.solve(right) * right).sum() > 0 or not np.all(factor.solve(right) != 0)
