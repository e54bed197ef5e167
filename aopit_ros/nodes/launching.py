"""Turns a launch plan into launch actions."""

import tempfile
import traceback
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.actions.group_action import GroupAction
from launch.event_handlers import OnShutdown
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node

from ..config import dump_config
from ..core.errors import AopitError
from .launch_plan import ARGUMENTS, ending_for, plan_launch, retries

_RETRY_S = 3.0


def describe(localize: bool, for_nav2: bool = False) -> Any:
    """For Nav2, the localizer has AMCL's name, and tf is within the namespace."""

    def actions(context: Any) -> list[Any]:
        parents = _parents_arguments(context)
        is_included = parents is not None
        try:
            plan = plan_launch(context.launch_configurations, localize, parents, for_nav2)
        except AopitError as error:
            if not is_included:
                raise
            get_logger("aopit_ros").error(f"{error} No node of aopit_ros starts.")
            return []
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
                    name="amcl" if for_nav2 and name == "localizer" else name,
                    remappings=[("/tf", "tf"), ("/tf_static", "tf_static")] * for_nav2,
                    # An empty one would replace a namespace that an including file has pushed.
                    namespace=plan.namespace or None,
                    output="screen",
                    parameters=[str(path), *clock],
                    on_exit=partial(_on_exit, name, is_included),
                    respawn=retries(name, is_included),
                    respawn_delay=_RETRY_S,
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


def _parents_arguments(context: Any) -> set[str] | None:
    """Those that other files declare and did not hand to ours. None if no file includes ours."""
    # Launch tells an action nothing of who included it, but it visits the includes recursively.
    # After a timer or an event, only `ros2 launch`'s own description is left above ours.
    visited = {
        id(value): value
        for frame, _ in traceback.walk_stack(None)
        for value in frame.f_locals.values()
        if isinstance(value, IncludeLaunchDescription | LaunchDescription)
    }.values()
    includes = [each for each in visited if isinstance(each, IncludeLaunchDescription)]
    if not includes:
        return None
    ours, *outer = includes
    # That description holds nothing but the include of the file that it was given.
    if not outer and any(getattr(each, "entities", None) == [ours] for each in visited):
        return None
    handed = {
        perform_substitutions(context, normalize_to_list_of_substitutions(name))
        for name, _ in ours.launch_arguments
    }
    declared = {
        argument.name
        for argument in _declarations(visited)
        if argument.description != ARGUMENTS.get(argument.name, ("", None))[1]
    }
    return declared - handed


def _declarations(entities: Iterable[Any]) -> Iterator[Any]:
    """Launch's own list has only the first of each name, which may be ours."""
    waiting, seen = list(entities), {}
    while waiting:
        entity = waiting.pop()
        if id(entity) in seen:
            continue
        seen[id(entity)] = entity
        if isinstance(entity, DeclareLaunchArgument):
            yield entity
        waiting += entity.describe_sub_entities()
        for _, conditional in entity.describe_conditional_sub_entities():
            waiting += conditional


def _on_exit(name: str, is_included: bool, event: Any, context: Any) -> Any:
    ending = "" if context.is_shutdown else ending_for(name, event.returncode, is_included)
    if ending == "fail":
        # Only an exception makes `ros2 launch` exit with a failure.
        raise AopitError(
            f"The {name} node died with status {event.returncode}, so the launch ends."
        )
    return Shutdown() if ending else None
