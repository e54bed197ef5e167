"""Real nodes as processes, and a probe that talks to them over DDS."""

import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
# Parallel workers keep apart, or their discovery traffic overflows each other's sockets.
if worker := os.environ.get("PYTEST_XDIST_WORKER", ""):
    domain = int(os.environ.get("ROS_DOMAIN_ID") or 20) + 20 * int(worker.removeprefix("gw"))
    os.environ["ROS_DOMAIN_ID"] = str(domain % 100)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
rclpy = pytest.importorskip("rclpy", reason="ROS is not installed")
pytest.importorskip("aopit_ros.msg", reason="the messages are not built: run make build")

from rcl_interfaces.srv import ListParameters, SetParameters  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.parameter import Parameter  # noqa: E402

from aopit_ros.config import Config, build_config, dump_config  # noqa: E402
from aopit_ros.nodes.base import MESSAGES, RELIABLE, message_class  # noqa: E402
from aopit_ros.stream.frames import Frame, stamp_of  # noqa: E402
from aopit_ros.stream.messages import DOA_ARRAY  # noqa: E402

# Only against a hang: a first start also compiles the kernels.
PATIENCE_S = 240
# A server that has not yet matched a new client drops its answer.
_ASK_AGAIN_S = 10
START_NS = 1_700_000_000 * 10**9
_NODES = "-m", "aopit_ros.nodes"
FRAME = "aopit_ros/msg/ArrayFrame"


class Process:
    """A node, with its output collected."""

    def __init__(self, command, changed, environment=None):
        self.lines = []
        self.process = subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=os.environ | (environment or {}),
            # A shell's background jobs inherit that Ctrl-C is ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self._reader = threading.Thread(target=self._read, args=(changed,), daemon=True)
        self._reader.start()

    def _read(self, changed):
        for line in self.process.stdout:
            self.lines.append(line)
            changed()
        changed()

    @property
    def log(self):
        return "".join(self.lines)

    def wait(self):
        status = self.process.wait(PATIENCE_S)
        self._reader.join()
        return status

    def stop(self):
        """Twice, as under a launch file. A second signal can upset `ros2 launch` itself."""
        for _ in range(1 if self.process.args[0] == "ros2" else 2):
            self.process.send_signal(signal.SIGINT)
        return self.wait()


class Graph:
    """Nodes in a namespace of their own, and a probe beside them."""

    def __init__(self, folder):
        self.folder, self.namespace = Path(folder), f"/t{uuid.uuid4().hex[:8]}"
        self.context = rclpy.Context()
        rclpy.init(context=self.context)
        self.probe = rclpy.create_node("probe", namespace=self.namespace, context=self.context)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.probe)
        self.processes, self.received, self._statuses = [], defaultdict(list), defaultdict(list)
        self.probe.create_subscription(
            message_class("diagnostic_msgs/msg/DiagnosticArray"),
            "/diagnostics",
            self._on_diagnostics,
            100,
        )

    def close(self):
        running = [process for process in self.processes if process.process.poll() is None]
        for process in running:
            process.process.send_signal(signal.SIGCONT)
        statuses = self.stop(running)
        self._executor.shutdown()
        self.probe.destroy_node()
        self.context.shutdown()
        assert not any(statuses), self.logs()
        assert "Traceback" not in self.logs(), self.logs()

    def stop(self, processes):
        """One by one: the wheels' Fast DDS can hang if a node leaves while it hears another go."""
        statuses = [process.stop() for process in reversed(processes)]
        # A node that was killed says no goodbye.
        deadline = time.monotonic() + 1
        while time.monotonic() < deadline and len(self.probe.get_node_names()) > 1:
            self.spin(0.02)
        return statuses

    def logs(self):
        return "\n".join(process.log for process in self.processes)

    def start(self, name, values, *arguments, namespace="", environment=None, python=_NODES):
        path = self.folder / f"{name}{len(self.processes)}.yaml"
        path.write_text(dump_config(values if isinstance(values, Config) else build_config(values)))
        command = [
            sys.executable,
            *python,
            name,
            "--ros-args",
            "--params-file",
            str(path),
            "-r",
            f"__ns:={self.namespace}{namespace}",
            *arguments,
        ]
        return self.run(command, environment)

    def run(self, command, environment=None):
        self.processes.append(Process(command, self._wake, environment))
        return self.processes[-1]

    def _wake(self):
        if self.context.ok():
            self._executor.wake()

    def spin(self, seconds=0.0):
        self._executor.spin_once(timeout_sec=seconds)

    def until(self, condition, what=""):
        deadline = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            crashed = any(process.process.poll() for process in self.processes)
            assert time.monotonic() < deadline and not crashed, (
                f"Gave up waiting {what}\n{self.logs()}"
            )
            self.spin(0.05)
        return result

    def listen(self, topic, kind=DOA_ARRAY, wait=True):
        self.probe.create_subscription(
            message_class(kind), topic, self.received[topic].append, RELIABLE
        )
        if wait:
            self.meet(self.until(lambda: self._publisher_of(topic), f"for a publisher of {topic}"))
        return self.received[topic]

    def _publisher_of(self, topic):
        for found in self.probe.get_publishers_info_by_topic(self.probe.resolve_topic_name(topic)):
            if found.node_namespace.startswith(self.namespace):
                return f"{found.node_namespace}/{found.node_name}"

    def meet(self, node):
        """Discovery runs in order, so a node that answers a new client knows every subscription."""
        self.call(f"{node}/list_parameters", ListParameters)

    def publisher(self, topic="frames", kind=FRAME, qos=RELIABLE):
        publisher = self.probe.create_publisher(message_class(kind), topic, qos)
        self.until(publisher.get_subscription_count, f"for a subscriber of {topic}")
        return publisher

    def _on_diagnostics(self, message):
        for status in message.status:
            if self.namespace in status.name:
                values = {entry.key: entry.value for entry in status.values}
                self._statuses[status.name.partition(self.namespace)[2]].append(
                    values | {"level": ord(status.level), "message": status.message}
                )

    def status(self, node="tracker"):
        """The newest diagnostics, or nothing yet."""
        return defaultdict(str, *self._statuses[f"/{node}"][-1:])

    def statuses(self, node="tracker"):
        """All since the last `fresh_status`."""
        return self._statuses[f"/{node}"]

    def fresh_status(self, node="tracker"):
        self._statuses[f"/{node}"].clear()
        return self.until(lambda: self.status(node), "for diagnostics")

    def call(self, service, kind, **fields):
        client = self.probe.create_client(kind, service)
        self.until(client.service_is_ready, f"for {service}")
        # A transition cannot be asked for twice, so the server must know the client.
        if is_once := service.endswith("change_state"):
            self.meet(service.rpartition("/")[0])
        futures, asked = [], -np.inf

        def answered():
            nonlocal asked
            if time.monotonic() - asked > _ASK_AGAIN_S:
                futures.append(client.call_async(kind.Request(**fields)))
                asked = np.inf if is_once else time.monotonic()
            return [future for future in futures if future.done()]

        future = self.until(answered, f"for an answer from {service}")[0]
        self.probe.destroy_client(client)
        return future.result()

    def set_parameter(self, name, value, node="tracker"):
        return self.call(
            f"{node}/set_parameters",
            SetParameters,
            parameters=[Parameter(name, value=value).to_parameter_msg()],
        ).results[0]

    def send(self, publisher, messages):
        """In bursts that the queues can hold."""
        for index, message in enumerate(messages):
            publisher.publish(message)
            if index % 100 == 99:
                publisher.wait_for_all_acked(rclpy.duration.Duration(seconds=5))


def array_frames(samples, rate, size, first=0, start_ns=START_NS, carrier_hz=0.0):
    for index in range(0, len(samples), size):
        stamp = start_ns + round((first + index) / rate * 1e9)
        yield MESSAGES.array_frame(
            Frame(samples[index : index + size], rate, carrier_hz, stamp, first + index, "array")
        )


def message_rows(messages, start_ns=START_NS):
    return np.array(
        [((stamp_of(m) - start_ns) / 1e9, doa.id, doa.azimuth) for m in messages for doa in m.doas]
    ).reshape(-1, 3)
