"""Bags, and other front ends' messages in them. rosbags serialises them, as a check on us."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dq_slam
from dq_slam import simulation
from dq_slam.graph import is_removed
from dq_slam.io._bags import is_bag, read_bag, write_bag

rosbag2 = pytest.importorskip("rosbags.rosbag2")
typesys = pytest.importorskip("rosbags.typesys")

HEADER, POSE = "std_msgs/Header header", "geometry_msgs/Pose"
TYPES = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)


def define(name, *fields):
    text = ", ".join(fields).replace(", ", "\n")
    TYPES.register(typesys.get_types_from_msg(text, name.replace("/", "/msg/")))


define(
    "rtabmap_msgs/Link",
    "int32 from_id, int32 to_id, int32 type",
    "geometry_msgs/Transform transform, float64[36] information",
)
define(
    "rtabmap_msgs/MapGraph",
    f"{HEADER}, geometry_msgs/Transform map_to_odom",
    f"int32[] poses_id, {POSE}[] poses, Link[] links",
)
define("pose_graph_tools_msgs/PoseGraphNode", f"{HEADER}, int32 robot_id, uint64 key, {POSE} pose")
define(
    "pose_graph_tools_msgs/PoseGraphEdge",
    f"{HEADER}, uint64 key_from, uint64 key_to, int32 robot_from, int32 robot_to",
    f"int32 type, {POSE} pose, float64[36] covariance",
)
define("pose_graph_tools_msgs/PoseGraph", HEADER, "PoseGraphNode[] nodes, PoseGraphEdge[] edges")
define("slam_toolbox/GraphNode", f"int32 node_id, {POSE} pose")
define(
    "slam_toolbox/GraphEdge",
    f"int32 source_id, int32 target_id, {POSE} relative_pose, float64[9] covariance",
)
define("slam_toolbox/PoseGraph", f"{HEADER}, GraphNode[] nodes, GraphEdge[] edges")
define(
    "slam_toolbox/NewNodeEvent",
    f"int32 new_node_id, builtin_interfaces/Time stamp, {POSE} pose, GraphEdge edge",
)

TURNED = [1.0, 2.0, 0.0, 0.0, 0.0, np.sqrt(0.5), np.sqrt(0.5)]
VARIANCES = np.array([1.0, 2, 3, 4, 5, 6])


def make(name, *values):
    return TYPES.types[name.replace("/", "/msg/")](*values)


def header(seconds):
    return make("std_msgs/Header", make("builtin_interfaces/Time", seconds, 0), "world")


def placed(kind="Pose", pose=TURNED):
    shift = make(f"geometry_msgs/{'Point' if kind == 'Pose' else 'Vector3'}", *pose[:3])
    return make(f"geometry_msgs/{kind}", shift, make("geometry_msgs/Quaternion", *pose[3:]))


def heard(folder, parameter, *messages):
    """The graph of a bag that has these messages on the topic that a parameter switches on."""
    with rosbag2.Writer(folder / "bag", version=8) as writer:
        topics = {}
        for time, message in enumerate(messages, 1):
            kind = message.__msgtype__
            if kind not in topics:
                name = "/robot/new_node_event" if "Event" in kind else "/robot/graph"
                topics[kind] = writer.add_connection(name, kind, typestore=TYPES)
            data = TYPES.serialize_cdr(message, kind, little_endian=time % 2 > 0)
            writer.write(topics[kind], time, data)
    with pytest.raises(dq_slam.GraphError, match=r"its topics are /robot/graph.*--params-file"):
        read_bag(folder / "bag")
    (folder / "params.yaml").write_text(f"/**: {{ros__parameters: {{{parameter}: graph}}}}")
    graph = read_bag(folder / "bag", folder / "params.yaml")
    np.testing.assert_allclose(graph.measured[0], TURNED)
    names, kept = [*graph.keys, "map"], ~is_removed(graph)
    ends = zip(graph.source[kept], graph.target[kept], strict=True)
    return graph, [(names[a], names[b]) for a, b in ends]


def link(first, second, kind, variances=VARIANCES, pose=TURNED):
    information = np.diag(1 / variances).ravel()
    return make("rtabmap_msgs/Link", first, second, kind, placed("Transform", pose), information)


def whole(seconds, links):
    nodes = sorted({end for each in links for end in (each.from_id, each.to_id)})
    poses = np.array(nodes, np.int32), [placed()] * len(nodes)
    return make("rtabmap_msgs/MapGraph", header(seconds), placed("Transform"), *poses, links)


def test_rtabmap_links_priors_landmarks_and_gravity(tmp_path):
    position = np.array([1.0, 1, 2, 9999, 9999, 9999])
    pitched = np.r_[0, 0, 0, Rotation.from_euler("yz", [0.2, 1]).as_quat()]
    links = [link(1, 2, 0), link(2, 1, 1), link(1, 1, 7, position), link(1, 2, 5)]
    links += [link(1, -3, 8, position), link(-3, -3, 7), link(2, 2, 9, pose=pitched)]
    graph, ends = heard(tmp_path, "rtabmap_topic", whole(1, links[:1]), whole(2, links))
    assert ends[:3] == [("1", "2"), ("2", "1"), ("map", "1")]
    assert ends[3:] == [("1", "landmark3"), ("map", "landmark3"), ("map", "2")]
    np.testing.assert_allclose(graph.information[0].diagonal(), 1 / VARIANCES)
    assert not graph.information[[2, 3], 3:, 3:].any()
    up = Rotation.from_quat(graph.measured[5, 3:].copy()).as_matrix()[2]
    np.testing.assert_allclose(up, [-np.sin(0.2), 0, np.cos(0.2)], atol=1e-12)
    assert np.trace(graph.information[5]) == pytest.approx(2 / 0.3**2)


STEPS = [link(k, k + 1, 0) for k in range(1, 6)]


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        pytest.param([STEPS], "12 23 34 45 56", id="a closure is deleted"),
        pytest.param([STEPS, [*STEPS, link(6, 1, 1)]], "12 23 34 45 56 61", id="it comes back"),
        pytest.param([STEPS[3:]], "12 23 34 45 56 61", id="nodes go to long-term memory"),
        pytest.param(
            [[*STEPS[:2], link(3, 5, 6), STEPS[4]]], "12 23 56 35", id="a node is deleted"
        ),
        pytest.param(
            [[link(k, k + 1, 0, pose=np.float32(TURNED).tolist()) for k in range(1, 6)]],
            "12 23 34 45 56",
            id="the last bits differ",
        ),
        pytest.param(
            [[link(1, 2, 0, pose=np.add(TURNED, np.eye(7)[0]).tolist()), *STEPS[1:]]],
            "23 34 45 56 12",
            id="a link is refined",
        ),
    ],
)
def test_the_map_follows_rtabmaps_graph(tmp_path, later, expected):
    graphs = [[*STEPS, link(6, 1, 1)], *later]
    _, ends = heard(tmp_path, "rtabmap_topic", *(whole(k, g) for k, g in enumerate(graphs, 1)))
    assert " ".join(a + b for a, b in ends) == expected


def test_kimera(tmp_path):
    def edge(seconds, keys, robots, kind, variances=VARIANCES):
        values = header(seconds), *keys, *robots, kind, placed(), np.diag(variances).ravel()
        return make("pose_graph_tools_msgs/PoseGraphEdge", *values)

    nodes = [
        make("pose_graph_tools_msgs/PoseGraphNode", header(5 + k), 0, k, placed()) for k in (0, 1)
    ]
    edges = [edge(6, (0, 1), (0, 0), 0), edge(7, (1, 2**63), (0, 2), 1, np.zeros(6))]
    again = [edge(8, (1, 2**63), (0, 2), 1, np.zeros(6))]
    ignored = [edge(8, (0, 9), (0, 0), kind) for kind in range(2, 7)]
    messages = [
        make("pose_graph_tools_msgs/PoseGraph", header(9), nodes, e)
        for e in (edges, again + ignored)
    ]
    graph, ends = heard(tmp_path, "kimera_topic", *messages)
    assert ends == [("0", "1"), ("1", f"robot2/{2**63}")]
    np.testing.assert_allclose(
        graph.information[:, [0, 1, 5], [0, 1, 5]], [[1 / 4, 1 / 5, 1 / 3], [100, 100, 400]]
    )
    assert graph._stamps.tolist() == [5, 6, 7]


def test_slam_toolbox(tmp_path):
    edges = [
        make("slam_toolbox/GraphEdge", k, k + 1, placed(), np.diag([1.0, 4, 5]).ravel())
        for k in (0, 1)
    ]
    nodes = [make("slam_toolbox/GraphNode", 0, placed())]
    messages = [make("slam_toolbox/PoseGraph", header(9 * k), nodes, edges[:k]) for k in (1, 2)]
    event = make("slam_toolbox/NewNodeEvent", 2, header(12).stamp, placed(), edges[1])
    graph, ends = heard(tmp_path, "slam_toolbox_topic", messages[0], event, messages[1])
    assert graph._stamps[2] == 12  # its scan's, and not the graph's
    assert ends == [("0", "1"), ("1", "2")] and graph.planar
    # After a quarter turn, the source's x is the target's y.
    np.testing.assert_allclose(graph.information[0].diagonal()[[0, 1, 5]], [1 / 4, 1, 1 / 5])


@pytest.mark.parametrize(("storage", "planar"), [("mcap", False), ("sqlite3", True)])
def test_a_graph_comes_back_from_a_bag(tmp_path, storage, planar):
    graph = simulation.wander(60, 20, planar)[0]
    graph = simulation.take(graph, np.r_[0 : len(graph.source), 5])  # equal edges both count
    graph = replace(graph, information=graph.information * np.outer(VARIANCES, VARIANCES))
    write_bag(graph, tmp_path / "bag", storage)
    (file,) = (tmp_path / "bag").glob("bag*")
    assert [path.name for path in tmp_path.iterdir()] == ["bag"]
    for path in tmp_path / "bag", file:
        back = dq_slam.load(path)
        assert (back.keys, len(back.source), back.planar) == (graph.keys, len(graph.source), planar)
        assert dq_slam.solve(back).chi2 == pytest.approx(dq_slam.solve(graph).chi2, rel=1e-5)

    with rosbag2.Reader(tmp_path / "bag") as reader:
        sent = [TYPES.deserialize_cdr(data, each.msgtype) for each, _, data in reader.messages()]
    order = [(int(m.child_frame_id), -int(m.header.frame_id)) for m in sent]
    assert [(b, a != 1 - b) for b, a in order] == sorted((b, a != 1 - b) for b, a in order)
    turn = Rotation.from_quat(graph.measured[0, 3:].copy()).as_matrix()[:2, :2]
    if planar:
        expected = turn @ np.linalg.inv(graph.information[0, :2, :2]) @ turn.T
        np.testing.assert_allclose(sent[0].pose.covariance.reshape(6, 6)[:2, :2], expected)


def test_a_prior_keeps_its_free_axes(tmp_path):
    turned = np.r_[1, 2, 3, Rotation.from_rotvec([0.3, 0.2, 1]).as_quat()]
    information = [np.eye(6), np.diag([4.0, 4, 1, 0, 0, 0])]
    graph = dq_slam.Graph.from_edges(
        ["a", "map"], ["b", "b"], [turned] * 2, information=information
    )
    write_bag(graph, tmp_path / "bag")
    np.testing.assert_allclose(read_bag(tmp_path / "bag").information, information, atol=1e-9)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_bags_that_exist_lack_their_metadata_or_are_cut_short(tmp_path, storage, caplog):
    graph, bag = simulation.wander(60, 0)[0], tmp_path / "bag"
    write_bag(graph, bag, storage)
    with pytest.raises(dq_slam.GraphError, match="never overwritten"):
        write_bag(graph, bag, storage)
    (bag / "metadata.yaml").unlink()  # as when the recorder was killed
    assert read_bag(bag).keys == graph.keys and "no metadata.yaml" in caplog.text
    (file,) = bag.iterdir()
    file.write_bytes(file.read_bytes()[:900])
    with pytest.raises(dq_slam.GraphError, match="bag: cannot read the bag"):
        read_bag(bag)
    shutil.rmtree(bag)
    assert not is_bag(bag) and not is_bag(tmp_path)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_lone_file_that_was_compressed_whole(tmp_path, storage):
    zstd = getattr(rosbag2.reader, "zstd", None) or pytest.importorskip("zstandard")
    graph = simulation.wander(60, 0)[0]
    write_bag(graph, tmp_path / "bag", storage)
    (file,) = (tmp_path / "bag").glob("bag*")
    packed = tmp_path / f"{file.name}.zstd"
    packed.write_bytes(zstd.compress(file.read_bytes()))
    assert dq_slam.load(packed).keys == graph.keys
