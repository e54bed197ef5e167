"""Turns a launch plan into launch actions."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, RegisterEventHandler, Shutdown
from launch.actions.group_action import GroupAction
from launch.event_handlers import OnShutdown
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch_ros.actions import Node

from ..config import Config, dump_config
from ..core.errors import AopitError
from .launch_plan import ARGUMENTS, ending_for, plan_launch


def describe(localize: bool) -> Any:
    def actions(context: Any) -> list[Any]:
        plan = plan_launch(context.launch_configurations, localize)
        for notice in plan.notices:
            get_logger("aopit_ros").warning(notice)
        # rcl reads only strict YAML, so each node gets the checked parameters written anew.
        folder = tempfile.TemporaryDirectory(prefix="aopit-")
        found = [RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: folder.cleanup()))]
        clock = [] if plan.use_sim_time is None else [{"use_sim_time": plan.use_sim_time}]
        for name, config in plan.nodes.items():
            path = Path(folder.name, f"{name}.yaml")
            path.write_text(dump_config(config), encoding="utf-8")
            found.append(
                Node(
                    package="aopit_ros",
                    executable=name,
                    name=name,
                    # An empty one would replace a namespace that an including file has pushed.
                    namespace=plan.namespace or None,
                    output="screen",
                    parameters=[str(path), *clock],
                    on_exit=partial(_on_exit, name, config),
                )
            )
        return found

    # Declared last and in a scope of their own, so that the plan sees only what was given, and a
    # second include does not take the defaults for its arguments.
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([OpaqueFunction(function=actions), GroupAction(declared)])


def _on_exit(name: str, config: Config, event: Any, context: Any) -> Any:
    ending = "" if context.is_shutdown else ending_for(name, event.returncode, config)
    if ending == "fail":
        # Only an exception makes `ros2 launch` exit with a failure.
        raise AopitError(
            f"The {name} node died with status {event.returncode}, so the launch ends."
        )
    return Shutdown() if ending else None
