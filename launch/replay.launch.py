"""Replay a bag to the back end in sim time, with RViz if asked."""

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    TimerAction,
)
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare

from launch import Action, LaunchContext, LaunchDescription

DELAY = 4.0  # seconds for the node to start and to find the player


def shared(*names: str) -> PathJoinSubstitution:
    return PathJoinSubstitution([FindPackageShare("dq_slam"), *names])


def remappings(context: LaunchContext) -> list[tuple[str, str]]:
    own_tf = IfCondition(LaunchConfiguration("namespaced_tf")).evaluate(context)
    return [("/tf", "tf"), ("/tf_static", "tf_static")] if own_tf else []


def rviz(context: LaunchContext) -> list[Action]:
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=LaunchConfiguration("namespace"),
            arguments=["-d", shared("config", "dq_slam.rviz")],
            parameters=[{"use_sim_time": True}],
            remappings=remappings(context),
        )
    ]


def player(context: LaunchContext) -> list[Action]:
    value = context.launch_configurations
    play = ["play", value["bag"], "--rate", value["rate"], "--clock"]
    if IfCondition(LaunchConfiguration("loop")).evaluate(context):
        play += ["--loop"]
    if value["player"] == "ros2":
        # It waits for no subscriber, and its own --delay lets the clock run on and then jump back.
        resume = "ros2 service call /rosbag2_player/resume rosbag2_interfaces/srv/Resume"
        return [
            ExecuteProcess(cmd=["ros2", "bag", *play, "--start-paused"], output="screen"),
            TimerAction(period=DELAY, actions=[ExecuteProcess(cmd=resume.split())]),
        ]
    play += ["--params-file", value["params_file"]]
    play += ["--ros-args", "-r", "__ns:=/" + value["namespace"].strip("/")]
    play += [word for pair in remappings(context) for word in ("-r", ":=".join(pair))]
    return [ExecuteProcess(cmd=[ExecutableInPackage("dq-slam", "dq_slam"), *play], output="screen")]


def generate_launch_description() -> LaunchDescription:
    has_ros2_bag = {"ros2bag", "ros2service"} <= get_packages_with_prefixes().keys()
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag's folder"),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real speed"),
            DeclareLaunchArgument("loop", default_value="false", description="Play it for ever"),
            DeclareLaunchArgument("rviz", default_value="false", description="Show the map"),
            DeclareLaunchArgument(
                "player",
                default_value="ros2" if has_ros2_bag else "dq-slam",
                choices=["ros2", "dq-slam"],
                description="ros2 bag play, or dq-slam play.",
            ),
            # It brings the arguments params_file, namespace and namespaced_tf.
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(shared("launch", "backend.launch.py")),
                launch_arguments={"use_sim_time": "true"}.items(),
            ),
            OpaqueFunction(function=player),
            OpaqueFunction(function=rviz, condition=IfCondition(LaunchConfiguration("rviz"))),
        ]
    )
