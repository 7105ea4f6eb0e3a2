"""The real node in a process of its own, and a client that talks to it over DDS.

The demo, the node's benchmarks and its tests all use it.
"""

from __future__ import annotations

import fcntl
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.context import Context
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from dq_slam.mapping.messages import read_transforms
from dq_slam.ros import stream_qos

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
PATIENCE = 60.0  # seconds; only a failure waits this long
_DOMAINS = range(60, 100)

# Whoever starts this, nothing leaves the machine.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"


class Process:
    """A command, with all that it prints kept in a file."""

    def __init__(self, command: Sequence[object], env: dict[str, str], log: Path) -> None:
        self._log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                list(map(str, command)),
                env=env,
                stdout=file,
                stderr=file,
                stdin=subprocess.DEVNULL,
                # A script's background job ignores SIGINT, and its children would inherit that.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    @property
    def output(self) -> str:
        return self._log.read_text()

    def stop(self, number: int = signal.SIGINT) -> int:
        """Send a signal, and return the exit code."""
        self.popen.send_signal(number)
        try:
            return self.popen.wait(20)
        finally:
            self.popen.kill()

    def megabytes(self) -> float:
        """The memory that it holds."""
        pages = int(Path(f"/proc/{self.popen.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


class Rig(ExitStack):
    """A ROS domain of its own. Leaving it ends every process that it started."""

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="dq_slam-")))
        domain = self._claim_domain()
        self.env = {**os.environ, "ROS_DOMAIN_ID": str(domain), "ROS_HOME": str(self.folder)}
        context = Context()
        context.init([], initialize_logging=False, domain_id=domain)
        self.callback(context.try_shutdown)
        self.client = rclpy.create_node(
            "client", context=context, enable_rosout=False, start_parameter_services=False
        )
        self.callback(self.client.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.client)
        self.callback(self._executor.shutdown)
        self._processes: list[Process] = []

    def run(self, *command: object) -> Process:
        """Start any command in this domain."""
        process = Process(command, self.env, self.folder / f"{len(self._processes)}.log")
        self._processes.append(process)
        self.callback(process.stop)
        return process

    def dq_slam(self, *arguments: object) -> Process:
        """Start `dq-slam` with these arguments."""
        return self.run(sys.executable, "-m", "dq_slam.cli", *arguments)

    def start_node(self, *ros_args: str, wait: bool = True, **parameters: object) -> Process:
        """Start the node, and wait until it is ready."""
        pairs = [("-p", f"{name}:={json.dumps(v, default=str)}") for name, v in parameters.items()]
        node = self.dq_slam("node", "--ros-args", *ros_args, *(word for p in pairs for word in p))
        if wait:
            self.until(lambda: "]: ready" in node.output or node.popen.poll() is not None)
            if node.popen.poll() is not None:
                raise RuntimeError(f"the node did not start:\n{node.output}")
        return node

    def finish(self, process: Process, patience: float = PATIENCE) -> int:
        """Listen until a process ends, and return its exit code."""
        self.until(lambda: process.popen.poll() is not None, patience)
        return process.popen.returncode

    def play(self, *arguments: object, patience: float = PATIENCE) -> None:
        """Run `dq-slam play` to its end."""
        player = self.dq_slam("play", *arguments)
        if self.finish(player, patience):
            raise RuntimeError(player.output)

    def publisher(self, kind: Any, topic: str, qos: Any = None, subscribers: int = 1) -> Any:
        """Make a publisher, and wait for its subscribers."""
        publisher = self.client.create_publisher(kind, topic, qos or stream_qos())
        self.until(lambda: publisher.get_subscription_count() >= subscribers)
        return publisher

    def delivered(self, publisher: Any) -> bool:
        """Whether every subscriber has all that was published."""
        return publisher.wait_for_all_acked(Duration(nanoseconds=10**7))

    def listen(self, kind: Any, topic: str, qos: Any = LATCHED, raw: bool = False) -> list[Any]:
        """Return a list that the topic's messages are added to."""
        heard: list[Any] = []
        self.client.create_subscription(kind, topic, lambda m: heard.append(m), qos, raw=raw)
        return heard

    def latest(self, kind: Any, topic: str, raw: bool = False) -> Any:
        """Return the message that a latched topic holds."""
        heard: list[Any] = []
        own = self.client.create_subscription(
            kind, topic, lambda m: heard.append(m), LATCHED, raw=raw
        )
        self.until(lambda: heard)
        self.client.destroy_subscription(own)
        return heard[-1]

    def keyframes(self, node: str = "/dq_slam") -> dict[str, np.ndarray]:
        """Return the latched poses by key."""
        data = self.latest(TFMessage, f"{node}/keyframes", raw=True)
        return {each.child: np.array(each.pose) for each in read_transforms(data)}

    def status(self, holds: Callable[[dict[str, Any]], object] = bool) -> dict[str, Any]:
        """Wait for a new diagnostic of which something holds: its values, level and message."""
        heard: list[dict[str, Any]] = []

        def hear(report: DiagnosticArray) -> None:
            (status,) = report.status
            values = {each.key: float(each.value) for each in status.values}
            heard.append({**values, "level": status.level[0], "message": status.message})

        own = self.client.create_subscription(DiagnosticArray, "/diagnostics", hear, 10)
        try:
            self.until(lambda: heard and holds(heard[-1]))
        except TimeoutError as error:
            raise TimeoutError(f"{error}\nthe last diagnostic: {heard[-1:]}") from None
        self.client.destroy_subscription(own)
        return heard[-1]

    def call(
        self, service: str, request: Any = None, kind: Any = Trigger, patience: float = PATIENCE
    ) -> Any:
        """Call one of the node's services, and return the response."""
        name = service if service.startswith("/") else f"/dq_slam/{service}"
        client = self.client.create_client(kind, name)
        self.until(client.service_is_ready)
        while True:
            # The middleware drops a reply, and says so, if it has not found all of a new client.
            lost, future = self._lost_replies(), client.call_async(request or kind.Request())
            self.until(lambda: future.done() or self._lost_replies() > lost, patience)  # noqa: B023
            if future.done():
                break
        self.client.destroy_client(client)
        return future.result()

    def until(self, holds: Callable[[], object], patience: float = PATIENCE) -> None:
        """Listen until something holds."""
        deadline = time.monotonic() + patience
        while not holds():
            if time.monotonic() > deadline:
                logs = "".join(process.output[-3000:] for process in self._processes)
                raise TimeoutError(f"waited {patience:g} s in vain. The processes said:\n{logs}")
            self._executor.spin_once(timeout_sec=0.01)

    def spin(self, seconds: float) -> None:
        """Listen for a while."""
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() >= end, np.inf)

    def _lost_replies(self) -> int:
        return sum(each.output.count("failed to send response") for each in self._processes)

    def _claim_domain(self) -> int:
        for domain in _DOMAINS:
            path = Path(tempfile.gettempdir(), f"dq_slam-domain-{domain}.lock")
            lock = os.open(path, os.O_RDONLY | (0 if path.exists() else os.O_CREAT), 0o644)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(lock)
                continue
            self.callback(os.close, lock)
            return domain
        raise RuntimeError("every ROS domain for tests is in use")
