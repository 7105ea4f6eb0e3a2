"""The node's parameters: each one's default, meaning and range."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dq_slam.estimator import FEWEST_POSES
from dq_slam.graph import DEFAULT_VARIANCES, GNSS_CORRELATION_TIME, GraphError

ROS_NAME = re.compile(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


class Rule(NamedTuple):
    """What a parameter means and which values it takes."""

    about: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    live: bool = False  # whether it can change while the node runs


def _setting(default: Any, about: str, *limits: float, **rule: Any) -> Any:
    bounds = (limits[0], limits[1]) if limits else None
    return dataclasses.field(default=default, metadata={"rule": Rule(about, bounds, **rule)})


@dataclass(frozen=True)
class Settings:
    """One value for each parameter."""

    map_frame: str = _setting("map", "The frame of the result. An edge from it is a prior.")
    odom_frame: str = _setting("", "The odometry's frame. Empty: as its messages name it.")
    base_frame: str = _setting(
        "base_link", "The robot's frame, broadcast while no odometry arrives."
    )
    keyframe_frame: str = _setting("", "The sensor that keyframes are poses of. Empty: the robot.")
    initial_pose: tuple[float, ...] = _setting(
        (0.0,) * 6, "Where the first pose sits: x y z roll pitch yaw.", -1e9, 1e9, live=True
    )
    transform_publish_period: float = _setting(
        0.02, "Seconds between TF broadcasts. 0 turns TF off.", 0, 60, live=True
    )
    transform_timeout: float = _setting(0.2, "Seconds by which TF is post-dated.", 0, 60, live=True)
    publish_keyframe_tf: bool = _setting(False, "Broadcast a TF frame for each key.", live=True)

    optimize_period: float = _setting(
        0.5, "Seconds between solves. 0: only when ~/optimize is called.", 0, 86400, live=True
    )
    planar: bool = _setting(False, "Keep only x, y and yaw.")
    robust: bool = _setting(True, "Find false loop closures and leave them out.", live=True)
    loss: str = _setting(
        "none", "A loss that softens large errors.", choices=("none", "huber", "cauchy"), live=True
    )
    method: str = _setting(
        "sparse",
        "The solver: the sparse BCD, or the paper's as printed.",
        choices=("sparse", "paper"),
        live=True,
    )
    threads: int = _setting(0, "Most threads in a solve. 0: automatic.", 0, 1024, live=True)
    memory_limit_mb: float = _setting(
        0.0, "Most megabytes for the solver's factor. 0: automatic.", 0, 1e7, live=True
    )
    max_poses: int = _setting(
        0, "Most poses in a solve; those in well-mapped places retire. 0: no bound.", 0, 10**7
    )
    default_stddev: tuple[float, ...] = _setting(
        tuple(round(math.sqrt(variance), 12) for variance in DEFAULT_VARIANCES),
        "Standard deviations of an edge with no covariance, in m and rad.",
        *(1e-9, 1e9),
        live=True,
    )

    edges_topic: str = _setting("edges", "The topic of edges with a covariance.")
    odom_topic: str = _setting("odom", "The odometry's topic. A named robot's is under its name.")
    rtabmap_topic: str = _setting("", "A topic of rtabmap_msgs/MapGraph. Empty: off.")
    kimera_topic: str = _setting("", "A topic of pose_graph_tools_msgs/PoseGraph. Empty: off.")
    slam_toolbox_topic: str = _setting("", "A topic of slam_toolbox/PoseGraph. Empty: off.")
    gnss_topic: str = _setting("", "A topic of sensor_msgs/NavSatFix. Empty: off.")
    datum: tuple[float, ...] = _setting(
        (), "The map's origin: latitude, longitude, altitude. Empty: the first good fix."
    )
    gnss_correlation_time: float = _setting(
        GNSS_CORRELATION_TIME,
        "Seconds over which the fixes' errors are correlated. 0: not at all.",
        0,
        1e6,
    )
    gnss_delay: float = _setting(0.0, "Seconds by which fixes are stamped late.", -60, 60)
    imu_topic: str = _setting("", "A topic of sensor_msgs/Imu, for gravity. Empty: off.")
    landmark_frames: str = _setting(
        "", "A regular expression for the whole names of TF frames that are tags. Empty: off."
    )
    scan_topic: str = _setting("", "A topic of sensor_msgs/LaserScan, to map with. Empty: off.")
    match_scans: bool = _setting(
        True, "Make keyframes and edges from the scans. False: only draw the scans."
    )
    map_resolution: float = _setting(0.05, "Metres on the side of a grid cell.", 0.005, 10)
    localize_only: bool = _setting(False, "Track the robot in the map of state_dir, unchanged.")
    detect_restarts: bool = _setting(
        False, "Start a new run when a front end numbers its keys from the start again.", live=True
    )
    robots: tuple[str, ...] = _setting((), "The fleet's names. The first one starts the map.")
    keyframes_from_odom: bool = _setting(False, "Make keyframes and their edges from odometry.")
    keyframe_distance: float = _setting(
        0.5, "Metres of travel that make a keyframe.", 0.001, 1e4, live=True
    )
    keyframe_angle: float = _setting(
        0.5, "Radians of turning that make a keyframe.", 0.001, 3.14, live=True
    )
    keyframe_stddev: tuple[float, ...] = _setting(
        (0.02, 0.02, 0.02, 0.01, 0.01, 0.01),
        "Standard deviations of the odometry between two keyframes, in m and rad.",
        *(1e-9, 1e9),
        live=True,
    )

    qos_reliability: str = _setting(
        "reliable", "Reliability of the edge subscriptions.", choices=("reliable", "best_effort")
    )
    qos_depth: int = _setting(0, "History depth of the edge subscriptions. 0: keep all.", 0, 10**6)
    queue_limit_mb: float = _setting(
        256.0, "Most megabytes of messages waiting to be read.", 0.001, 1e6, live=True
    )
    state_dir: str = _setting("", "The journal's folder. Empty: keep no journal.")
    save_dir: str = _setting(
        "", "Where ~/save writes. Empty: state_dir, or else ~/.ros/dq_slam.", live=True
    )

    @property
    def makes_keyframes(self) -> bool:
        """Whether keyframes come from the odometry. Scans that are matched take its place."""
        return self.keyframes_from_odom and not (self.scan_topic and self.match_scans)

    def changed(self, values: Mapping[str, Any]) -> Settings:
        """Return a copy with these values, or raise a GraphError that says what was expected."""
        checked = {name: _check(name, value) for name, value in values.items() if name in RULES}
        return dataclasses.replace(self, **checked)


RULES: dict[str, Rule] = {f.name: f.metadata["rule"] for f in dataclasses.fields(Settings)}


def to_pose(values: Sequence[float]) -> tuple[float, ...]:
    """Turn x y z roll pitch yaw into x y z qx qy qz qw."""
    if not any(values[3:]):
        return (*values[:3], 0.0, 0.0, 0.0, 1.0)
    from transforms3d.euler import euler2quat

    w, *vector = euler2quat(*values[3:]).tolist()
    return (*values[:3], *vector, w)


def _check(name: str, value: Any) -> Any:
    rule, default = RULES[name], getattr(Settings, name)

    def require(holds: object, expected: str) -> None:
        if not holds:
            raise GraphError(f"parameter {name}: expected {expected}, got {value!r}")

    def within(number: Any, kinds: tuple[type, ...] = (int, float)) -> bool:
        return type(number) in kinds and low <= number <= high

    low, high = rule.limits or (0, 0)
    span = f"from {low:g} to {high:g}"
    listed = isinstance(value, Sequence) and not isinstance(value, str)
    if name == "robots":
        require(listed and all(isinstance(robot, str) for robot in value), "a list of names")
        names = tuple(dict.fromkeys(filter(None, value)))  # ROS has no empty list: it takes [""]
        require(all(map(ROS_NAME.fullmatch, names)), "names of letters, digits and underscores")
        return names
    if name == "datum":
        numbers: list[Any] = [each for each in value if each != ""] if listed else [None]
        limits = zip(numbers, (90, 180, 1e5), strict=False)
        good = all(type(each) in (int, float) and abs(each) <= most for each, most in limits)
        require(good and len(numbers) in (0, 3), "a latitude, a longitude and an altitude in range")
        return tuple(map(float, numbers))
    if isinstance(default, tuple):
        require(listed and len(value) == 6 and all(map(within, value)), f"six numbers {span}")
        return tuple(map(float, value))
    if isinstance(default, bool):
        require(isinstance(value, bool), "true or false")
    elif isinstance(default, int):
        require(within(value, (int,)), f"a whole number {span}")
        require(
            name != "max_poses" or not 0 < value < FEWEST_POSES, f"0, or {FEWEST_POSES} or more"
        )
    elif isinstance(default, float):
        require(within(value), f"a number {span}")
        return float(value)
    else:
        require(isinstance(value, str), "a string")
        require(not rule.choices or value in rule.choices, " or ".join(rule.choices))
        require(value or not default, "a name")
    if name == "landmark_frames":
        try:
            re.compile(value)
        except (re.error, OverflowError, RecursionError) as error:
            require(False, f"a regular expression ({error})")
    return value
