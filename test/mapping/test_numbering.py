"""The numbers of a front end's keys show its newest keyframe, its gaps and its restarts."""

import pytest

from dq_slam.mapping.robots._numbering import Gap, Numbering, Reuse

SECOND = 10**9


def counted_to(last):
    numbering = Numbering()
    for k in range(1, last + 1):
        assert numbering.add(f"x{k - 1}", f"x{k}", k * SECOND) == (f"x{k}", None)
    return numbering


def test_a_closure_or_a_late_edge_brings_no_keyframe_and_a_reversed_edge_does():
    numbering = counted_to(5)
    assert numbering.add("x0", "x5", 6 * SECOND) == (None, None)
    assert numbering.add("x2", "x3", 3 * SECOND) == (None, None)
    assert numbering.add("x6", "x5", 6 * SECOND) == ("x6", None)


def test_odometry_overrules_the_stamp_of_a_closure_that_came_before_it():
    numbering = counted_to(5)
    assert numbering.add("x1", "x6", 9 * SECOND) == ("x6", None)
    assert numbering.add("x5", "x6", 6 * SECOND) == ("x6", None)
    assert numbering.add("x5", "x6", 6 * SECOND) == (None, None)


def test_a_gap_is_open_until_each_of_its_steps_has_come():
    numbering = counted_to(3)
    _, gap = numbering.add("x5", "x6", 6 * SECOND)
    assert gap == Gap("x", 4, 5)
    for k in 5, 4:
        assert numbering.is_open(gap)
        numbering.add(f"x{k - 1}", f"x{k}", k * SECOND)
    assert not numbering.is_open(gap)


@pytest.mark.parametrize("ends", [("a", "b"), ("x1", "y2"), ("@1.5", "@1.6")])
def test_keys_of_no_common_series_are_not_numbered(ends):
    numbering = Numbering()
    assert numbering.add(*ends, SECOND) == (None, None) and not numbering


@pytest.mark.parametrize(
    ("source", "target", "at", "expected"),
    [
        ("x0", "x1", 50, Reuse.FROM_THE_START),
        ("x1", "x2", 50, Reuse.FROM_THE_START),
        ("x4", "x5", 50, Reuse.MIDWAY),
        ("x0", "x1", 1, Reuse.NO),  # the same stamp
        ("x4", "x5", 6, Reuse.NO),  # a second measurement, from before the newest keyframe
        ("x9", "x10", 50, Reuse.NO),  # the newest step, measured again
        ("x0", "x5", 50, Reuse.NO),
        ("y0", "y1", 50, Reuse.NO),
    ],
)
def test_an_old_step_under_a_new_stamp_is_a_restart(source, target, at, expected):
    assert counted_to(10).reuse(source, target, at * SECOND) is expected
