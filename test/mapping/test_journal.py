"""The journal keeps what it was given, and tells a torn tail from damage."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from stream_cases import drive, ends, hear, pose, split, take

from dq_slam import GraphError
from dq_slam.mapping.intake._intake import Intake
from dq_slam.mapping.journal._format import _record, decode, header
from dq_slam.mapping.journal._journal import Journal
from dq_slam.mapping.messages._encode import encode_nav_sat_fix, encode_transforms
from dq_slam.mapping.messages._topics import robot_topics, shared_topics
from dq_slam.mapping.model import KeyframeScan
from dq_slam.mapping.model._settings import Settings
from dq_slam.mapping.output._solver import MapSolver

VERSION_1 = Path(__file__).with_name("data") / "version1.journal"  # never write it again
VERSION_2 = VERSION_1.with_name("version2.journal")  # nor these
VERSION_3 = VERSION_1.with_name("version3.journal")
SETTINGS, HEADER = Settings(keyframes_from_odom=True), header(2)


def hear_the_run(intake):
    drive(intake, [1, 2, 3, 4], [pose(0), pose(0.25), pose(1), pose(2)])
    hear(intake, 0, 2, pose(2.1, 0, 0.5), 4, 0.25 * np.eye(6))
    hear(intake, "map", "röbot/a b", pose(7), 5, np.diag([4, 4, *[np.inf] * 4]))


def test_version_1_still_opens_and_its_edges_are_still_repeats():
    batches, samples = split(decode(VERSION_1.read_bytes(), "world").events)
    assert ends(batches) == [("0", "1"), ("1", "2"), ("0", "2"), ("world", "röbot/a b")]
    np.testing.assert_allclose(batches[0].poses[2], pose(2.1, 0, 0.5))
    np.testing.assert_allclose(batches[0].information[2], 4 * np.eye(6), atol=1e-12)
    np.testing.assert_allclose(batches[0].information[3], np.diag([0.25, 0.25, 0, 0, 0, 0]))
    assert [(each.stamp / 1e9, each.mark) for each in samples] == [(1, 2), (2, 0), (3, 1), (4, 1)]

    intake = Intake(SETTINGS)
    intake.restore(decode(VERSION_1.read_bytes(), "map").events)
    hear_the_run(intake)
    assert intake.take() == []


def test_what_is_synced_is_read_back_after_what_was_there(tmp_path):
    shutil.copy(VERSION_1, tmp_path / "edges.journal")
    intake, journal = Intake(SETTINGS), Journal(tmp_path, "map")
    journal.read()
    for k in range(600):
        hear(intake, f"a{k}", f"a{k + 1}", pose(k / 7, 1, k), k + 1)
    (batch,), _ = take(intake)
    journal.append([batch])
    journal.sync()
    assert journal.path.read_bytes().startswith(HEADER + VERSION_1.read_bytes()[len(HEADER) :])
    (read,), _ = split(decode(journal.path.read_bytes(), "map").events)
    for name, written in batch._asdict().items():
        assert np.array_equal(getattr(read, name)[4:], written)
    journal.close()


def test_every_cut_is_a_torn_tail_and_every_changed_byte_is_damage():
    data = VERSION_1.read_bytes()
    sizes = {decode(data[:cut], "map").size for cut in range(len(data))}
    assert len(sizes) == 3 and max(sizes) < len(data)  # nothing, the header, and one record
    assert decode(data + bytes(4096), "map").size == len(data)
    for at in range(len(data)):
        with pytest.raises(GraphError, match=r"damaged|version"):
            decode(data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :], "map")


def test_a_newer_file_is_refused_by_name_and_left_alone(tmp_path):
    newer = HEADER[:-4] + b"\4\0\0\0 and what it has"
    (tmp_path / "edges.journal").write_bytes(newer)
    journal = Journal(tmp_path, "map")
    with pytest.raises(GraphError, match=r"edges\.journal: its format is version 4, newer"):
        journal.read()
    journal.close()
    assert journal.path.read_bytes() == newer


def test_edges_after_a_torn_tail_are_kept(tmp_path):
    (tmp_path / "edges.journal").write_bytes(VERSION_1.read_bytes()[:-50])
    intake, journal = Intake(SETTINGS), Journal(tmp_path, "map")
    intake.restore(journal.read())
    journal.append(intake.take())  # the odometry is whole, so its edges are made again
    journal.sync()
    journal.close()
    assert ends(split(decode(journal.path.read_bytes(), "map").events)[0]) == [
        ("0", "1"),
        ("1", "2"),
    ]


SENSORS = SETTINGS.changed(
    {"gnss_topic": "fix", "landmark_frames": "tag", "keyframe_frame": "lidar"}
)


def hear_two_runs(intake):
    read = {each.name: each.read for each in shared_topics(SENSORS) + robot_topics("", SENSORS)}

    def send(topic, at, parent, child, value):
        intake.receive(
            read[topic], encode_transforms(at * 10**9, parent, child, np.array([value])), 0
        )

    send("/tf_static", 0, "base_link", "lidar", pose(0.5))
    drive(intake, [1, 2, 3], [pose(0), pose(1), pose(2)])
    for at in 1, 3:
        fix = encode_nav_sat_fix(
            at * 10**9, "base_link", [48 + at * 9e-6, 11, 500], np.eye(3) / 100
        )
        intake.receive(read["fix"], fix, 0)
    send("/tf", 2, "lidar", "tag", pose(0, 1))
    hear(intake, 0, 2, pose(7), 3)
    hear(intake, 2, 1, pose(-1), 3)
    send("remove_edges", 0, "0", "2", pose())
    send("trust_edges", 0, "1", "2", pose())
    intake.new_run()
    drive(intake, [4, 5], [pose(3), pose(4)])
    send("/tf", 4, "lidar", "tag", pose(-2, 1))


def test_version_2_opens_whole():
    estimate = MapSolver(SENSORS)
    for event in decode(VERSION_2.read_bytes(), "map").events:
        estimate.apply(event)
    snapshot = estimate.solve(SENSORS, pose())
    graph = snapshot.solution.graph
    assert sorted(graph.keys) == ["0", "1", "run1:0", "run1:1", "run1:2", "tag"]
    assert np.bincount(graph._states).tolist() == [6, 2, 1]  # ordinary, trusted and removed
    assert snapshot.datum == (48 + 9e-6, 11, 500)
    np.testing.assert_allclose(snapshot.whole.trajectories[""].poses[:, 1], range(5), atol=0.01)


def test_what_is_written_now_means_what_version_2_does(tmp_path):
    intake, journal = Intake(SENSORS), Journal(tmp_path, "map")
    journal.read()
    hear_two_runs(intake)
    journal.append(intake.take(final=True))
    journal.sync()
    journal.close()
    ours, theirs = (decode(path.read_bytes(), "map").events for path in (journal.path, VERSION_2))
    assert [each.digests for each in split(ours)[0]] == [each.digests for each in split(theirs)[0]]


def test_a_crash_at_any_byte_of_a_migration_loses_nothing():
    old = VERSION_1.read_bytes()
    for written in range(len(HEADER) + 1):
        assert len(ends(split(decode(HEADER[:written] + old[written:], "map").events)[0])) == 4


@pytest.mark.parametrize("variance", [1e-100, 1.01e-100, 1e-300, 1e300])
def test_whatever_is_accepted_is_read_back(tmp_path, variance):
    intake, journal = Intake(Settings()), Journal(tmp_path, "map")
    journal.read()
    hear(intake, 0, 1, pose(1, 0, 1), covariance=variance * (0.1 * np.eye(6) + 0.9))
    journal.append(intake.take())
    journal.sync()
    journal.close()
    assert ends(decode(journal.path.read_bytes(), "map").events) == [("0", "1")]


def test_a_version_1_journal_that_a_tiny_covariance_spoiled_opens():
    row = np.zeros(1, [("head", "V32"), ("pose", "<f8", 7), ("upper", "<f8", 21)])
    row["pose"], row["upper"] = pose(1), 1e101 * np.eye(6)[np.triu_indices(6)]
    data = VERSION_1.read_bytes() + _record(b"E\1\0\0\0" + row.tobytes() + b"a\0b\0")
    assert ends(split(decode(data, "map").events)[0])[-1] == ("a", "b")


def test_version_3_opens_whole_and_is_what_a_first_scan_makes_of_version_2(tmp_path):
    scan = KeyframeScan("1", 0.25 + 0.5j, np.array([1 + 2j, -3.5j], np.complex64))
    shutil.copy(VERSION_2, tmp_path / "edges.journal")
    journal = Journal(tmp_path, "map")
    before = journal.read()
    journal.append([scan])
    journal.sync()
    journal.close()
    assert journal.path.read_bytes() == VERSION_3.read_bytes()
    events = decode(VERSION_3.read_bytes(), "map").events
    (stored,) = (each for each in events if isinstance(each, KeyframeScan))
    assert ends(split(events)[0]) == ends(split(before)[0])
    assert (*stored[:2], stored.points.tolist()) == (*scan[:2], scan.points.tolist())
