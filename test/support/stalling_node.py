"""Runs a node whose callbacks stop from SIGUSR1 until SIGUSR2, while DDS goes on receiving."""

import signal
import sys

from aopit_ros.nodes.main import main


def stall(*_):
    print("stalled", flush=True)
    signal.sigwait([signal.SIGUSR2])


# Threads inherit this, so none of them takes the signal.
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])
signal.signal(signal.SIGUSR1, stall)
sys.exit(main(sys.argv[1]))
