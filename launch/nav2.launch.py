"""Takes the place of Nav2's localization_launch.py: the localizer as `amcl`, and the map server.

The other arguments and all decisions are in aopit_ros.nodes.launch_plan.
"""

from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from aopit_ros.nodes.launching import describe
from launch import LaunchDescription


def _map_server(context: Any) -> list[Any]:
    given = context.launch_configurations
    clock = {"use_sim_time": given.get("use_sim_time", "").lower() == "true"}
    nodes: dict[str, dict[str, object]] = {
        "map_server": {"yaml_filename": given["map"]},
        "lifecycle_manager": {"autostart": True, "node_names": ["map_server"]},
    }
    return [
        Node(
            package=f"nav2_{program}",
            executable=program,
            name=program.replace("manager", "manager_localization"),
            namespace=given.get("namespace") or None,
            output="screen",
            parameters=[values | clock],
        )
        for program, values in nodes.items()
        if given["map"]
    ]


def generate_launch_description() -> LaunchDescription:
    text = "Nav2's occupancy map, for its map server. Empty: none is started."
    return LaunchDescription(
        [
            describe(localize=True, for_nav2=True),
            DeclareLaunchArgument("map", default_value="", description=text),
            OpaqueFunction(function=_map_server),
        ]
    )
