"""The tracker, fed by the simulator, a driver, a sound card or a bag.

The arguments and all decisions are in aopit_ros.nodes.launch_plan.
"""

from launch import LaunchDescription

from aopit_ros.nodes.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe(localize=False)
