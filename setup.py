"""For pip, without ROS. In a ROS workspace, colcon builds with CMakeLists.txt instead."""

from setuptools import find_packages, setup

setup(
    # The .msg files ship inside the package, so that bags can be written without ROS.
    packages=[*find_packages(include=["aopit_ros*"]), "aopit_ros.definitions"],
    package_dir={"aopit_ros.definitions": "msg"},
    package_data={
        "aopit_ros": ["py.typed"],
        "aopit_ros.definitions": ["*.msg"],
        "aopit_ros.view": ["page/*"],
        "aopit_ros.sound.doa": ["*.npz"],
        "aopit_ros.talkers": ["*.npz"],
        "aopit_ros.evaluation": ["*.jinja"],
    },
)
