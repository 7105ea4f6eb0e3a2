"""The journal, and the services."""

import resource
import signal

import numpy as np
import pytest
from nav_msgs.msg import Odometry, Path
from ros_cases import assert_at, assert_same, deliver, edge, optimum, pose, send, square

import dq_slam
from dq_slam import simulation


@pytest.mark.parametrize("name", ["simulated", "intel"])
def test_kill_9_half_way_loses_nothing(rig, request, name):
    if name == "intel":
        graph = dq_slam.load(request.getfixturevalue("data_dir") / "intel.g2o")
        best = request.getfixturevalue("optima")["intel.g2o"]
    else:
        graph = simulation.wander(300, 100, planar=True)[0]
        best = dq_slam.solve(graph).chi2
    halves = np.array_split(np.concatenate(simulation.batches(graph)), 2)
    for number, half in enumerate(halves):
        dq_slam.save(simulation.take(graph, half), rig.folder / f"{number}.g2o")
    settings = {"state_dir": rig.folder / "state", "planar": True}

    node = rig.start_node(**settings)
    rig.play(rig.folder / "0.g2o")
    rig.spin(1.0)  # the promise is a second
    assert node.stop(signal.SIGKILL) == -signal.SIGKILL
    # DDS remembers the dead node for a while. Another namespace saves waiting for that.
    node = rig.start_node("-r", "__ns:=/again", **settings)
    assert f"resumed {len(halves[0])} edges" in node.output
    rig.play(rig.folder / "1.g2o", "--ros-args", "-r", "__ns:=/again")
    answer = rig.call("/again/dq_slam/optimize").message
    assert f"{len(graph.keys)} poses, {len(graph.source)} edges" in answer
    assert float(answer.split()[-1]) == pytest.approx(best, rel=1e-3)


def test_a_folder_in_use_a_torn_tail_and_a_damaged_file(rig):
    journal = rig.folder / "edges.journal"
    node = rig.start_node(state_dir=rig.folder, robust=False)
    second = rig.start_node(state_dir=rig.folder, wait=False)
    assert rig.finish(second) == 1
    assert "another node is using" in second.output and "Traceback" not in second.output
    send(rig, square())
    rig.call("optimize")
    send(rig, [(4, 5, pose(1))])
    assert node.stop(signal.SIGTERM) == 0  # and what has just arrived is journalled first

    journal.write_bytes(journal.read_bytes()[:-9])
    node = rig.start_node(state_dir=rig.folder, robust=False)
    assert "torn tail" in node.output
    send(rig, square())  # these are known to be repeats
    assert_at(rig, optimum(square()))
    node.stop()

    damaged = journal.read_bytes()[:100] + b"?" + journal.read_bytes()[101:]
    journal.write_bytes(damaged)
    node = rig.start_node(state_dir=rig.folder, wait=False)
    assert rig.finish(node) == 1
    assert str(journal) in node.output and "damaged" in node.output
    assert journal.read_bytes() == damaged


def test_a_disk_that_takes_no_more_raises_a_diagnostic_and_loses_nothing(rig):
    node = rig.start_node(state_dir=rig.folder)
    publisher = rig.publisher(Odometry, "edges")
    rig.call("optimize")
    before = resource.prlimit(node.popen.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(node.popen.pid, resource.RLIMIT_FSIZE, (20_000, before[1]))
    deliver(rig, publisher, [edge(k, k + 1, pose(1)) for k in range(200)])
    status = rig.status(lambda status: status["edges"] == 200)
    assert status["level"] == 2 and "cannot write" in status["message"]
    assert not rig.call("reset").success  # it could not keep the old journal

    resource.prlimit(node.popen.pid, resource.RLIMIT_FSIZE, before)
    rig.status(lambda status: status["level"] == 0)
    node.stop()
    assert "resumed 200 edges" in rig.start_node(state_dir=rig.folder).output


def test_optimize_save_and_reset(rig):
    state = rig.folder / "state"
    node = rig.start_node(state_dir=state, optimize_period=0, robust=False)
    assert not rig.call("save").success
    send(rig, square(start=100))
    assert rig.status(lambda status: status["accepted"] == 5)["poses"] == 0
    solution = optimum(square())
    assert_at(rig, solution)

    assert rig.call("save").success
    assert dq_slam.solve(dq_slam.load(state / "map.g2o")).chi2 == pytest.approx(solution.chi2)
    trajectory = np.loadtxt(state / "trajectory.tum")
    assert trajectory[:, 0].tolist() == [100.999999, 101, 102, 103, 104]
    assert_same(trajectory[:, 1:], solution.poses, 1e-3)
    (state / "map.g2o").unlink()
    (state / "map.g2o").mkdir()
    answer = rig.call("save")
    assert not answer.success and "map.g2o" in answer.message

    journal = (state / "edges.journal").read_bytes()
    assert rig.call("reset").success
    assert (state / "edges.1.journal").read_bytes() == journal
    assert rig.keyframes() == {} and rig.latest(Path, "/dq_slam/path").poses == []
    send(rig, square(start=100)[:2])  # no longer repeats
    assert_at(rig, optimum(square()[:2]))
    node.stop()
    assert "resumed 2 edges" in rig.start_node(state_dir=state).output


def test_max_poses_holds_through_a_restart_and_new_ground_is_warned_of(rig):
    graph, truth = simulation.patrol_graph(2000, 2)
    dq_slam.save(graph, rig.folder / "patrol.g2o")
    allowed = 2 * simulation.position_error(dq_slam.solve(graph).poses, truth) + 0.05
    for played in True, False:
        node = rig.start_node(state_dir=rig.folder, max_poses=400)
        if played:
            rig.play(rig.folder / "patrol.g2o")
        rig.call("optimize")
        heard = rig.keyframes()
        assert (
            simulation.position_error(np.array([heard[key] for key in graph.keys]), truth) < allowed
        )
        assert rig.status(lambda status: status["poses"] == 2000)["unknowns"] <= 400
        if played:
            node.stop()
    send(rig, [(k, k + 1, pose(1, z=1)) for k in range(1999, 2400)])
    assert rig.status(lambda status: "max_poses" in status["message"])["poses"] > 2000
