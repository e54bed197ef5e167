"""Turns a launch plan into launch actions."""

import tempfile
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, RegisterEventHandler, Shutdown
from launch.event_handlers import OnShutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from ..config import dump_config
from .launch_plan import ARGUMENTS, plan_launch

# The launch ends with its input, where that is a bag or a scenario of set length.
_FINITE = ("player", "simulator")


def describe(localize: bool) -> Any:
    def actions(context: Any) -> list[Any]:
        plan = plan_launch(context.launch_configurations, localize)
        # rcl reads only strict YAML, so each node gets the checked parameters written anew.
        folder = tempfile.TemporaryDirectory(prefix="aopit-")
        found = [RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: folder.cleanup()))]
        for name, config in plan.nodes.items():
            path = Path(folder.name, f"{name}.yaml")
            path.write_text(dump_config(config), encoding="utf-8")
            found.append(
                Node(
                    package="aopit_ros",
                    executable=name,
                    name=name,
                    namespace=plan.namespace,
                    output="screen",
                    parameters=[str(path), {"use_sim_time": plan.use_sim_time}],
                    on_exit=_end_launch
                    if name in _FINITE or (name == "tracker" and set(_FINITE) & set(plan.nodes))
                    else None,
                )
            )
        return found

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=actions)])


def _end_launch(_: Any, context: Any) -> Any:
    return None if context.is_shutdown else Shutdown()
