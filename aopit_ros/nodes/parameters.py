"""Declares a node's parameters from the package's declarations, and checks changes to them."""

import array
from collections.abc import Callable, Collection
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)

from ..config import Config, build_config, with_values
from ..config.declare import Declaration
from ..config.model import declarations_for, flatten, is_foreign
from ..config.owners import belongs_elsewhere
from ..core.errors import AopitError


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, array.array | tuple) else value


def _descriptor(declaration: Declaration) -> Any:
    # Dynamic typing lets 1 stand for 1.0; the declaration does the checking.
    descriptor = ParameterDescriptor(
        description=declaration.description, read_only=not declaration.live, dynamic_typing=True
    )
    low, high = declaration.low, declaration.high
    if declaration.choices:
        descriptor.additional_constraints = f"One of: {', '.join(declaration.choices)}"
    elif low is not None and high is not None:
        if declaration.is_list:
            descriptor.additional_constraints = f"Each from {low:g} to {high:g}"
        elif declaration.kind is int:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
        else:
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(low), to_value=float(high))
            ]
    return descriptor


def read_config(node: Any, sections: Collection[str]) -> Config:
    """For a node that declared its overrides automatically, so that a misspelt one is seen."""
    given = {
        name: _plain(entry.value)
        for name, entry in node.get_parameters_by_prefix("").items()
        if not is_foreign(name)
    }
    # A robot's one big file may hold other packages' parameters under a wildcard.
    config = build_config(
        {name: value for name, value in given.items() if not belongs_elsewhere(name)}
    )
    for name in given:
        node.undeclare_parameter(name)
    known = declarations_for(config)
    wanted = [
        (name, _plain(value), _descriptor(known[name]))
        for name, value in flatten(config).items()
        if name.partition(".")[0] in sections
    ]
    node.declare_parameters("", wanted, ignore_override=True)
    return config


def on_change(node: Any, apply: Callable[[Config], None]) -> None:
    """Refuse a bad value with the reason, and hand a good one to `apply` as a new config."""

    def check(changes: list[Any]) -> Any:
        try:
            config = with_values(
                node.config,
                {
                    entry.name: _plain(entry.value)
                    for entry in changes
                    if not is_foreign(entry.name)
                },
            )
            apply(config)
        except AopitError as error:
            return SetParametersResult(successful=False, reason=str(error))
        node.config = config
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check)
