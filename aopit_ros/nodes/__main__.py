"""`python -m aopit_ros.nodes NAME --ros-args ...` runs a node where there is no `ros2 run`."""

import signal
import sys

if __name__ == "__main__":
    # Ctrl-C during the imports ends the node as cleanly as later.
    signal.signal(signal.SIGINT, lambda *_: sys.exit(0))
    from .main import NODES, main

    sys.exit(
        main(sys.argv[1])
        if sys.argv[1:2] and sys.argv[1] in NODES
        else f"Name a node: {', '.join(NODES)}."
    )
