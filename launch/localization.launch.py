"""The tracker with the beacon localizer and the triangulator.

The arguments and all decisions are in aopit_ros.nodes.launch_plan.
"""

from aopit_ros.nodes.launching import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(localize=True)
