"""A file that is no graph is refused with its name, the line and the cause."""

import gzip
import logging
import random
import re

import numpy as np
import pytest
from graph_files import PLANAR, SPATIAL, assert_same, read

import dq_slam

INFORMATION = " 1 0 0 1 0 1\n"
SPATIAL_INFORMATION = " " + " ".join(SPATIAL.split()[-21:])
BAD_LINES = {
    "EDGE_SE2 0 1 1 0": r"expected 11 fields \(2 ids, x y yaw, 6 matrix entries\), got 4",
    "EDGE_SE2 0 1 1 0 0": "expected 11 fields .* got 5",
    "EDGE_SE2 0 1 1 0 0 7" + INFORMATION: "expected 11 fields .* got 12",
    "EDGE_SE2": "expected 11 fields .* got 0",
    "EDGE_S": "expected a whole tag, got 'EDGE_S': the file is cut short",
    "VERTEX_SE2 3 0 0": r"expected 4 fields \(an id, x y yaw\), got 3",
    "FIX": "expected one or more ids",
    "FIX 1,2": "expected an id",
    "EDGE_SE2 0 1 nan 0 0" + INFORMATION: "expected a finite number as field 3, got 'nan'",
    "EDGE_SE2 0 1 0 -inf 0" + INFORMATION: "finite number as field 4, got '-inf'",
    "EDGE_SE2 0 1 0 0 1e999" + INFORMATION: "finite number as field 5, got '1e999'",
    "EDGE_SE2 0 1 1.5m 0 0" + INFORMATION: "got '1.5m'",
    "EDGE_SE2 0 1 1,200.5 0 0" + INFORMATION: "got '1,200.5'",
    "EDGE_SE2 0 1 0 0 0 1 0 0 1 0 1e": "got '1e'",
    "EDGE_SE2 0 1 0 0 0 1 0 0 1 0 -1.#IND": "got '-1.#IND'",
    "EDGE_SE2 0 1 0 0 0 1 0 0 1 0 1.#INF": "got '1.#INF'",
    "EDGE_SE2 0 1 0 0 0 1 0 0 1 0 1,200": "'1,200' is ambiguous, since line 1 has '1.5'",
    "EDGE_SE2 0 1 1e13 0 0" + INFORMATION: "beyond the limit",
    "EDGE_SE2 0 1 0 0 0 1e200 0 0 1 0 1": "information beyond",
    "EDGE_SE2 a 1 0 0 0" + INFORMATION: "expected an id.* as field 1, got 'a'",
    "EDGE_SE2 0 1.5 0 0 0" + INFORMATION: "expected an id.* as field 2, got '1.5'",
    "EDGE_SE2 0 8.64691E+18 0 0 0" + INFORMATION: "expected an id",
    f"EDGE_SE2 0 {2**64} 0 0 0" + INFORMATION: "up to 64 bits",
    "EDGE_SE2_OFFSET 0 1 3 3 0 0 0" + INFORMATION: "expected a line PARAMS_SE2OFFSET 3",
    "VERTEX_SE3:QUAT 5 0 0 0 0 0 0 1": "all poses in 2D or all in 3D, but line 1 is VERTEX_SE2",
    "\0\0\0": "NUL byte",
}


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_bad_line(tmp_path, end):
    for line, cause in BAD_LINES.items():
        with pytest.raises(dq_slam.GraphError, match=rf"graph\.txt: line 9: .*{cause}"):
            read(tmp_path, f"{PLANAR}\n# note\n{line}".replace("\n", end))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: the file is empty.* expected edges such as EDGE_SE2"),
        ("EDGE_SE2 1 01 0 0 0" + INFORMATION, "line 1: every edge is a self-edge"),
        ("# nothing\n\n", "line 1: the file is empty"),
        ("\nVERTEX_SE2 0 0 0 0\n", "no edges.* line 2 starts with 'VERTEX_SE2'"),
        ("<!DOCTYPE html>\n", "no edges.* line 1 starts with '<!DOCTYPE'"),
        ("EDGE2 0 1 1 0 0 1 0 1 1 0 0\nEDGE2 1 2 1 0 0", "line 2: .* cut short"),
        ("EDGE_SE3:QUAT 0 1 1 0 0 0 0 0 0" + SPATIAL_INFORMATION, "line 1: .*zero quaternion"),
        ("# dq_slam convention ceres\n" + PLANAR, "line 1: expected g2o or gtsam"),
        ("# dq_slam key 0 door\n" + PLANAR, "line 1: expected an id, then a key in quotes"),
        ('# dq_slam key 0 "1"\n' + PLANAR, "line 1: two ids have the key '1'"),
        (gzip.compress(PLANAR.encode())[:-12], "gzip data is damaged or cut short"),
        (PLANAR.encode("utf-16")[:-1], "line 6: expected UTF-16-LE text"),
        (b"PK\x03\x04....", "zip archive"),
    ],
    ids=range(13),
)
def test_a_bad_file(tmp_path, content, message):
    with pytest.raises(dq_slam.GraphError, match=rf"graph\.txt: .*{message}"):
        read(tmp_path, content)


def test_the_first_bad_line_is_the_one_named(tmp_path):
    with pytest.raises(dq_slam.GraphError, match="line 7"):
        read(tmp_path, PLANAR + "VERTEX_SE2 3 0\nEDGE_SE2 0 1 nan 0 0" + INFORMATION)


def test_a_cut_before_the_last_number_is_always_seen(tmp_path):
    start = SPATIAL.rindex("EDGE")
    for end in range(start + 1, SPATIAL.rindex(" ") + 2):
        with pytest.raises(dq_slam.GraphError, match="line 6"):
            read(tmp_path, SPATIAL[:end])


def test_a_missing_file_is_an_os_error(tmp_path):
    with pytest.raises(FileNotFoundError):
        dq_slam.load(tmp_path / "absent.g2o")


SEEDS = [
    PLANAR + "FIX 0 2\nEDGE_PRIOR_SE2_XY 1 7 8 9 0 9\nEQUIV 0 1\nEDGE2 2 3 1 0 0\nFIX 3\n",
    '# dq_slam convention gtsam\n# dq_slam key 1 "a b"\nPARAMS_SE3OFFSET 0 1 0 0 0 0 0 1\n'
    + f"{SPATIAL}EDGE_SE3_OFFSET 0 1 0 0 1 2 3 0 0 0 1{SPATIAL_INFORMATION}\n",
    "VERTEX3 0 0 0 0 0 0 0\nEDGE3 0 1 1 0 0 0.1 0.2 0.3\nEDGE3 1 2 1 0 0 0.1 0.2 0.3\n",
    "ODOMETRY 0 1 1 0 0 0.25 0 0 0.5 0 0.01\nEDGE2 1 2 1 2 0.5 40 1 50 60 2 3\n",
]
PIECES = [b"", b"0", b"1", b"-1", b"nan", b"1e99", b"1e-300", b"1e12", b"9" * 25, b"FIX", b"\xff"]
PIECES += [bytes([c]) for c in b'\n\r\t ,;"#.-e\\']


def mutate(rng):
    parts = re.split(rb"(\s)", rng.choice(SEEDS).encode())
    for _ in range(rng.randint(1, 3)):
        at, piece = rng.randrange(len(parts)), rng.choice(rng.choice([PIECES, parts]))
        cut = rng.randint(0, len(parts[at]))
        parts[at] = rng.choice([piece, piece, parts[at][:cut] + piece + parts[at][cut:]])
    return b"".join(parts)


def check_mutant(folder, data):
    """A file is refused cleanly, or gives a sound graph that survives being saved."""
    try:
        graph = read(folder, data)
    except dq_slam.GraphError as error:
        assert re.search(r"graph\.txt: .*line \d", str(error)), data
        return False
    assert np.isfinite(graph.measured).all() and np.isfinite(graph.information).all(), data
    assert (graph.source != graph.target).all() and len(set(graph.keys)) == len(graph.keys), data
    dq_slam.save(graph, folder / "again.g2o")
    arrays = "source", "target", "measured", "_fixed"
    assert_same(dq_slam.load(folder / "again.g2o"), graph, 1e-12, arrays)
    return True


@pytest.mark.filterwarnings("error")
def test_mutated_files(tmp_path, caplog):
    caplog.set_level(logging.ERROR, "dq_slam")
    rng = random.Random(0)
    accepted = sum(check_mutant(tmp_path, mutate(rng)) for _ in range(600))
    assert 60 < accepted < 540
