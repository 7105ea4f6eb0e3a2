"""Start the back end."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    defaults = PathJoinSubstitution([FindPackageShare("dq_slam"), "config", "dq_slam.yaml"])
    use_sim_time = ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "params_file", default_value=defaults, description="The node's parameters"
            ),
            DeclareLaunchArgument("namespace", default_value="", description="Its namespace"),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", description="Take the time from /clock"
            ),
            Node(
                package="dq_slam",
                executable="backend",
                namespace=LaunchConfiguration("namespace"),
                parameters=[LaunchConfiguration("params_file"), {"use_sim_time": use_sim_time}],
                output="screen",
            ),
        ]
    )
