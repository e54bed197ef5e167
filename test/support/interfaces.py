"""Builds message packages that are not installed, with the real generators."""

import fcntl
import hashlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_PACKAGE = """<package format="3"><name>{name}</name><version>0.0.0</version>
<description>For tests</description>
<maintainer email="test@example.invalid">test</maintainer><license>Apache-2.0</license>
<member_of_group>rosidl_interface_packages</member_of_group>
<export><build_type>ament_cmake</build_type></export></package>"""
_CMAKE = """cmake_minimum_required(VERSION 3.20)
project({name})
foreach(package ament_cmake rosidl_default_generators std_msgs geometry_msgs)
  find_package(${{package}} REQUIRED)
endforeach()
foreach(package builtin_interfaces std_msgs geometry_msgs)
  set_target_properties(${{package}}::${{package}}__rosidl_generator_py
    PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
endforeach()
# Python needs no C++ type support, which takes half of the build. Humble's C one links to it.
if(NOT "$ENV{{ROS_DISTRO}}" STREQUAL humble)
  list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")
endif()
rosidl_generate_interfaces({name} {files} DEPENDENCIES std_msgs geometry_msgs)
ament_package()"""


def built(name, definitions):
    """Builds once. Returns the environment in which a process finds the package and `support`."""
    digest = hashlib.sha256(repr((name, definitions, sys.prefix)).encode()).hexdigest()[:12]
    folder = Path(tempfile.gettempdir(), f"aopit-test-{os.getuid()}-{digest}")
    (folder / "source/msg").mkdir(parents=True, exist_ok=True)
    install = folder / "install"
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "done").exists():
            for kind, text in definitions.items():
                (folder / f"source/msg/{kind}.msg").write_text(text)
            (folder / "source/package.xml").write_text(_PACKAGE.format(name=name))
            (folder / "source/CMakeLists.txt").write_text(
                _CMAKE.format(name=name, files=" ".join(f"msg/{kind}.msg" for kind in definitions))
            )
            options = [
                f"-DCMAKE_INSTALL_PREFIX={install}",
                f"-DPython3_EXECUTABLE={sys.executable}",
                "-DBUILD_TESTING=OFF",
            ]
            for command in (
                ["-S", "source", "-B", "build", *options],
                ["--build", "build", "-j", "2", "--target", "install"],
            ):
                done = subprocess.run(
                    ["cmake", *command], cwd=folder, capture_output=True, text=True
                )
                assert done.returncode == 0, done.stdout + done.stderr
            (folder / "done").touch()
    packages = next(install.glob(f"**/*-packages/{name}")).parent
    additions = {
        "AMENT_PREFIX_PATH": install,
        "LD_LIBRARY_PATH": install / "lib",
        "PYTHONPATH": f"{packages}{os.pathsep}{Path(__file__).parents[1]}",
    }
    return {
        variable: os.pathsep.join(filter(None, [str(path), os.environ.get(variable)]))
        for variable, path in additions.items()
    }
