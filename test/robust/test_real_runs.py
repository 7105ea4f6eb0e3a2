"""Real recordings with ground truth, scored by code that is not the product's."""

import importlib
from collections import deque

import numpy as np
import pytest

import dq_slam
from dq_slam.simulation import position_error, stream, take, with_false_closures

BICOCCA = ["B25b_0.000", "B25b_0.200", "B25b_0.500"]
ALLOWED = dict(smartloc=17.5, urbannav=2.8, comma2k19=3.3, chemnitz_hall=0.35, mrclam6=0.18)


@pytest.fixture
def ate(judge, data_dir, monkeypatch):
    monkeypatch.syspath_prepend(data_dir.parent / "tools")
    return importlib.import_module("ate")


def by_key(solution):
    return dict(zip(solution.keys, solution.poses, strict=True))


@pytest.mark.parametrize(
    ("options", "metres"), [({"robust": True}, 1.15), ({"loss": "cauchy"}, 1.5)], ids=str
)
@pytest.mark.parametrize("name", BICOCCA)
def test_bicocca(data_dir, ate, name, options, metres):
    solution = dq_slam.solve(dq_slam.load(data_dir / f"real/{name}.g2o"), **options)
    assert ate.bicocca(by_key(solution)) < metres


def test_bicocca_streamed(data_dir, ate):
    graph = dq_slam.load(data_dir / "real/B25b_0.200.g2o")
    last = deque(stream(graph, dq_slam.Backend(True, robust=True)), maxlen=1)[0][1]
    assert ate.bicocca(by_key(last)) < 1.3


def test_bovisa(data_dir, ate):
    graph = dq_slam.load(data_dir / "real/Bovisa04_odometry_bow_tr.g2o")
    poses = by_key(dq_slam.solve(graph, robust=True))
    assert ate.to_track(poses, data_dir / "real/Bovisa04_GT_GPS.g2o") < 1.8


def test_every_edge_sent_twice_moves_nothing(data_dir):
    graph = dq_slam.load(data_dir / "kitti_00.g2o")
    count = len(graph.source)
    doubled = take(graph, np.tile(np.arange(count), 2))
    doubled.measured[count:] = doubled.measured[count:].astype(np.float32)
    poses = dq_slam.solve(doubled, robust=True).poses
    assert position_error(poses, dq_slam.solve(graph).poses) < 0.5


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_a_loss_leaves_a_clean_map_where_it_is(data_dir, loss):
    graph = dq_slam.load(data_dir / "ais2klinik.g2o")
    assert position_error(dq_slam.solve(graph, loss=loss).poses, dq_slam.solve(graph).poses) < 2


@pytest.mark.parametrize("name", ["manhattan", "MIT", "intel"])
def test_false_closures_in_groups_that_agree(data_dir, name):
    clean = dq_slam.solve(dq_slam.load(data_dir / f"{name}.g2o"))
    graph = with_false_closures(clean.graph, clean.poses, 0.3, 0, 5)
    assert position_error(dq_slam.solve(graph, robust=True).poses, clean.poses) < 1


@pytest.fixture
def field(data_dir, monkeypatch):
    monkeypatch.syspath_prepend(data_dir.parent / "tools")
    return importlib.import_module("field")


@pytest.mark.parametrize(
    ("name", "metres", "streamed"),
    [
        *((name, metres, False) for name, metres in ALLOWED.items()),
        *((name, 1.1 * ALLOWED[name], True) for name in ("smartloc", "urbannav", "comma2k19")),
    ],
)
def test_recordings_of_gnss_sightings_and_closures(data_dir, field, name, metres, streamed):
    error, nees, _ = field.score(data_dir / f"field/{name}.g2o", streamed, robust=True)
    assert error < metres
    assert np.isnan(nees) or 0.3 < nees < 3


def test_cauchys_loss_alone_on_a_visual_recognisers_matches(data_dir, field):
    assert field.score(data_dir / "field/chemnitz_hall.g2o", loss="cauchy")[0] < 0.35
