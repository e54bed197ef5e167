"""`python -m aopit_ros.nodes NAME --ros-args ...` runs a node where there is no `ros2 run`."""

import sys

from .main import NODES, main

if __name__ == "__main__":
    sys.exit(
        main(sys.argv[1])
        if sys.argv[1:2] and sys.argv[1] in NODES
        else f"Name a node: {', '.join(NODES)}."
    )
