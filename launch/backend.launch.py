"""Start the back end."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import Action, LaunchContext, LaunchDescription


def node(context: LaunchContext) -> list[Action]:
    use_sim_time = ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)
    own_tf = IfCondition(LaunchConfiguration("namespaced_tf")).evaluate(context)
    return [
        Node(
            package="dq_slam",
            executable="backend",
            namespace=LaunchConfiguration("namespace"),
            parameters=[LaunchConfiguration("params_file"), {"use_sim_time": use_sim_time}],
            remappings=[("/tf", "tf"), ("/tf_static", "tf_static")] if own_tf else [],
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    defaults = PathJoinSubstitution([FindPackageShare("dq_slam"), "config", "dq_slam.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "params_file", default_value=defaults, description="The node's parameters"
            ),
            DeclareLaunchArgument("namespace", default_value="", description="Its namespace"),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", description="Take the time from /clock"
            ),
            DeclareLaunchArgument(
                "namespaced_tf",
                default_value="false",
                description="Remap /tf and /tf_static into the namespace, as Nav2 does",
            ),
            OpaqueFunction(function=node),
        ]
    )
