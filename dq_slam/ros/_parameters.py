"""Declare the settings as ROS parameters, and follow their changes."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.parameter import Parameter

from dq_slam.graph import GraphError
from dq_slam.mapping.model import RULES, Settings, misspelt, misspelt_in_file, to_pose


class Parameters:
    """The node's parameters. Any thread may read `settings`: a change replaces it whole.

    Attributes:
        warnings: Of the unknown names among the node's arguments, and in the files that they name.
    """

    def __init__(self, node: Node, ros_args: Sequence[str]) -> None:
        self.warnings = list(_unknown(node.get_name(), ros_args))
        try:
            values = {name: _declare(node, name) for name in RULES}
        except ParameterException as error:
            raise GraphError("parameter: " + ", ".join(map(str, error.args))) from None
        self.settings = Settings().changed(values)
        node.add_on_set_parameters_callback(self._set)

    def _set(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            self.settings = self.settings.changed({p.name: p.value for p in parameters})
        except GraphError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


@lru_cache(maxsize=1)
def initial_pose(values: Sequence[float]) -> tuple[float, ...]:
    """Turn x y z roll pitch yaw into x y z qx qy qz qw."""
    try:
        from tf_transformations import quaternion_from_euler
    except (ImportError, AttributeError):  # the latter where an old transforms3d meets NumPy 2
        return to_pose(values)
    return (*values[:3], *quaternion_from_euler(*values[3:]))


def _unknown(node: str, ros_args: Sequence[str]) -> Iterator[str]:
    for flag, value in pairwise(ros_args):
        if flag in ("-p", "--param"):
            owner, _, name = value.partition(":=")[0].rpartition(":")
            yield from misspelt([name] * (owner in ("", node)), is_shared=False)
        elif flag == "--params-file":
            with contextlib.suppress(GraphError, OSError):  # ROS has read it, by its own rules
                yield from misspelt_in_file(value, node)


def _declare(node: Node, name: str) -> Any:
    rule, default = RULES[name], getattr(Settings, name)
    # Typing is dynamic so that 1 passes for 1.0. Settings checks the types.
    descriptor = ParameterDescriptor(
        description=rule.about,
        additional_constraints=" or ".join(rule.choices),
        read_only=not rule.live,
        dynamic_typing=True,
    )
    if rule.limits:
        low, high = rule.limits
        if isinstance(default, int):
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
        else:
            span = FloatingPointRange(from_value=float(low), to_value=float(high))
            descriptor.floating_point_range = [span]
    if isinstance(default, tuple):
        default = list(default) or [""]
    value = node.declare_parameter(name, default, descriptor).value
    return default if value is None else value  # ROS reads [] as no value
