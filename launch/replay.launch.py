"""Replay a bag to the back end in sim time, with RViz if asked."""

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare

from launch import Action, LaunchContext, LaunchDescription

DELAY = "3"  # seconds for the node to start; ros2 bag play does not wait for a subscriber


def shared(*names: str) -> PathJoinSubstitution:
    return PathJoinSubstitution([FindPackageShare("dq_slam"), *names])


def player(context: LaunchContext) -> list[Action]:
    value = context.launch_configurations
    if value["player"] == "ros2":
        command = ["ros2", "bag", "play", value["bag"], "--delay", DELAY]
    else:
        command = [ExecutableInPackage("dq-slam", "dq_slam"), "play", value["bag"]]
        command += ["--params-file", value["params_file"]]
    command += ["--rate", value["rate"], "--clock"]
    if IfCondition(LaunchConfiguration("loop")).evaluate(context):
        command += ["--loop"]
    if value["player"] != "ros2":
        command += ["--ros-args", "-r", "__ns:=/" + value["namespace"].strip("/")]
    return [ExecuteProcess(cmd=command, output="screen")]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag's folder"),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real speed"),
            DeclareLaunchArgument("loop", default_value="false", description="Play it for ever"),
            DeclareLaunchArgument("rviz", default_value="false", description="Show the map"),
            DeclareLaunchArgument(
                "player",
                default_value="ros2" if "ros2bag" in get_packages_with_prefixes() else "dq-slam",
                choices=["ros2", "dq-slam"],
                description="ros2 bag play, or dq-slam play.",
            ),
            # It brings the arguments params_file and namespace.
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(shared("launch", "backend.launch.py")),
                launch_arguments={"use_sim_time": "true"}.items(),
            ),
            OpaqueFunction(function=player),
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=LaunchConfiguration("namespace"),
                arguments=["-d", shared("config", "dq_slam.rviz")],
                parameters=[{"use_sim_time": True}],
                condition=IfCondition(LaunchConfiguration("rviz")),
            ),
        ]
    )
