"""The journal keeps what it was given, and tells a torn tail from damage."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from stream_cases import drive, ends, hear, pose

from dq_slam import GraphError
from dq_slam.mapping._intake import Intake
from dq_slam.mapping._journal import Journal
from dq_slam.mapping._journal_format import HEADER, decode
from dq_slam.mapping._settings import Settings

VERSION_1 = Path(__file__).with_name("data") / "version1.journal"  # never write it again
SETTINGS = Settings(keyframes_from_odom=True)


def hear_the_run(intake):
    drive(intake, [1, 2, 3, 4], [pose(0), pose(0.25), pose(1), pose(2)])
    hear(intake, 0, 2, pose(2.1, 0, 0.5), 4, 0.25 * np.eye(6))
    hear(intake, "map", "röbot/a b", pose(7), 5, np.diag([4, 4, *[np.inf] * 4]))


def test_version_1_still_opens_and_its_edges_are_still_repeats():
    batches, samples, _ = decode(VERSION_1.read_bytes(), "world")
    assert ends(batches) == [("0", "1"), ("1", "2"), ("0", "2"), ("world", "röbot/a b")]
    np.testing.assert_allclose(batches[0].poses[2], pose(2.1, 0, 0.5))
    np.testing.assert_allclose(batches[0].information[2], 4 * np.eye(6), atol=1e-12)
    np.testing.assert_allclose(batches[0].information[3], np.diag([0.25, 0.25, 0, 0, 0, 0]))
    assert [(each.stamp / 1e9, each.mark) for each in samples] == [(1, 2), (2, 0), (3, 1), (4, 1)]

    intake = Intake(SETTINGS)
    intake.restore(*decode(VERSION_1.read_bytes(), "map")[:2])
    hear_the_run(intake)
    assert intake.take() == ([], [])


def test_what_is_synced_is_read_back_after_what_was_there(tmp_path):
    shutil.copy(VERSION_1, tmp_path / "edges.journal")
    intake, journal = Intake(SETTINGS), Journal(tmp_path, "map")
    journal.read()
    for k in range(600):
        hear(intake, f"a{k}", f"a{k + 1}", pose(k / 7, 1, k), k + 1)
    (batch,), _ = intake.take()
    journal.append([batch], [])
    journal.sync()
    assert journal.path.read_bytes().startswith(VERSION_1.read_bytes())
    (read,) = decode(journal.path.read_bytes(), "map").batches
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
    newer = HEADER[:-4] + b"\2\0\0\0 and what it has"
    (tmp_path / "edges.journal").write_bytes(newer)
    journal = Journal(tmp_path, "map")
    with pytest.raises(GraphError, match=r"edges\.journal: its format is version 2, newer"):
        journal.read()
    journal.close()
    assert journal.path.read_bytes() == newer


def test_edges_after_a_torn_tail_are_kept(tmp_path):
    (tmp_path / "edges.journal").write_bytes(VERSION_1.read_bytes()[:-50])
    intake, journal = Intake(SETTINGS), Journal(tmp_path, "map")
    intake.restore(*journal.read()[:2])
    journal.append(*intake.take())  # the odometry is whole, so its edges are made again
    journal.sync()
    journal.close()
    assert ends(decode(journal.path.read_bytes(), "map").batches) == [("0", "1"), ("1", "2")]
