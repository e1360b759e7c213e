"""Fixtures that run the installed executables and talk to them over DDS, on loopback.

They skip unless ROS 2 and the built package are sourced, which `make test` sees to.
"""

import contextlib
import ctypes
import importlib
import itertools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import interface_builder
import pytest
import yaml

import gnss_ins_ukf

TIMEOUT_S = 30.0
FIRST_COMPILE_TIMEOUT_S = 300.0
_test_numbers = itertools.count()


@pytest.fixture(scope="session")
def install_prefix():
    pytest.importorskip("rclpy", reason="ROS 2 is not sourced")
    from ament_index_python import get_package_prefix

    try:
        prefix = Path(get_package_prefix("gnss_ins_ukf"))
    except (KeyError, OSError):
        pytest.skip("the package is not built and sourced: run make test")
    # With the checkout first on sys.path, its gnss_ins_ukf hides the generated messages.
    gnss_ins_ukf.__path__ += map(str, prefix.glob("**/*-packages/gnss_ins_ukf"))
    return prefix


@pytest.fixture(scope="session")
def interfaces(install_prefix):
    """interfaces("px4_msgs", ...) makes the packages importable here and in nodes started later."""

    def load(*names):
        for name in names:
            interface_builder.build(name)
        if str(interface_builder.PYTHON_PATH) not in sys.path:
            sys.path.append(str(interface_builder.PYTHON_PATH))
        importlib.invalidate_caches()
        # LD_LIBRARY_PATH was read at start-up, but a loaded library is found by its name.
        pending = list(interface_builder.PREFIX.glob("lib/*.so"))
        for _ in range(len(pending)):
            for library in list(pending):
                with contextlib.suppress(OSError):  # What it needs comes in a later round.
                    ctypes.CDLL(str(library))
                    pending.remove(library)

    return load


class Probe:
    """A node in the test's own process."""

    def __init__(self, domain):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        self.domain, self.player, self.odometry = domain, None, []
        self.context = rclpy.Context()
        self.context.init(args=[], domain_id=domain)
        self.node = rclpy.create_node(
            "probe", context=self.context, start_parameter_services=False, enable_rosout=False
        )
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)

    def wait_for(self, condition, what="the condition", timeout_s=TIMEOUT_S):
        """Spin until `condition()` is true, and return it."""
        deadline = time.monotonic() + timeout_s
        while not (result := condition()):
            assert time.monotonic() < deadline, f"timed out waiting for {what}"
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def spin(self, duration_s):
        end = time.monotonic() + duration_s
        self.wait_for(lambda: time.monotonic() > end)

    def collect(self, type_name, topic, qos=2000):
        """Subscribe, wait for a publisher, and return the list that fills while spinning."""
        from gnss_ins_ukf.ros.messages import require_type

        messages = []
        self.node.create_subscription(require_type(type_name), topic, messages.append, qos)
        self.wait_for(lambda: self.node.count_publishers(topic), f"a publisher of {topic}")
        return messages

    def publisher(self, type_name, topic, qos=2000):
        """Return a publisher once it has a subscriber."""
        from gnss_ins_ukf.ros.messages import require_type

        publisher = self.node.create_publisher(require_type(type_name), topic, qos)
        self.wait_for(publisher.get_subscription_count, f"a subscriber of {topic}")
        return publisher

    def call(self, type_name, service, **fields):
        from gnss_ins_ukf.ros.messages import require_type

        service_type = require_type(type_name)
        client = self.node.create_client(service_type, service)
        self.wait_for(client.service_is_ready, f"the service {service}")
        future = client.call_async(service_type.Request(**fields))
        self.wait_for(future.done, f"an answer from {service}")
        self.node.destroy_client(client)
        return future.result()

    def play(self, events, speed=0.0, publish_clock=False):
        """Publish a formats.messages.timeline.timeline; return the odometry that it caused."""
        from gnss_ins_ukf.ros.player import Player

        self.player = self.player or Player(self.node, speed, publish_clock, self.odometry.append)
        start = len(self.odometry)
        self.player.play(events)
        return self.odometry[start:]

    def forget_player(self):
        """Withdraw what was latched, and wait for the next node's subscriptions afresh."""
        self.player.close()
        self.player = None

    def close(self):
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()


@pytest.fixture
def ros(install_prefix):
    """A Probe in a DDS domain that neither the previous test nor another test run is using."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    run = os.getppid() if "PYTEST_XDIST_WORKER" in os.environ else os.getpid()
    probe = Probe(20 + (run + worker) % 40 * 2 + next(_test_numbers) % 2)
    yield probe
    probe.close()


class Process:
    def __init__(self, command, environment, log_path):
        self.log_path = log_path
        with log_path.open("w") as log:
            self.popen = subprocess.Popen(
                command, env=environment, cwd=log_path.parent, stdout=log, stderr=log
            )

    def log(self):
        return self.log_path.read_text()

    def wait_for_log(self, text, timeout_s=TIMEOUT_S):
        deadline = time.monotonic() + timeout_s
        while True:
            ended = self.popen.poll() is not None
            if text in self.log():
                return
            assert not ended and time.monotonic() < deadline, f"no {text!r} in:\n{self.log()}"
            time.sleep(0.05)

    @contextlib.contextmanager
    def frozen(self):
        """Stopped in mid-transfer, it would hold Fast DDS's shared memory and block the sender."""
        time.sleep(0.3)
        self.popen.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.popen.pid, os.WSTOPPED)
        try:
            yield
        finally:
            self.popen.send_signal(signal.SIGCONT)

    def stop(self):
        """Press Ctrl-C, and return the exit status."""
        self.popen.send_signal(signal.SIGINT)
        try:
            return self.popen.wait(20)
        finally:
            self.popen.kill()


@pytest.fixture
def start_process(ros, tmp_path):
    """start_process(command, stand_ins=True) runs a command in the probe's domain."""
    processes = []

    def start(command, stand_ins=True):
        environment = os.environ | (interface_builder.environment() if stand_ins else {})
        environment |= {"ROS_DOMAIN_ID": str(ros.domain), "ROS_HOME": str(tmp_path / "ros_home")}
        processes.append(Process(command, environment, tmp_path / f"process{len(processes)}.log"))
        return processes[-1]

    yield start
    for process in processes:
        process.stop()
        print(process.log())
    assert not any("Traceback" in process.log() for process in processes)


@pytest.fixture
def start_node(install_prefix, start_process, tmp_path):
    """start_node({"profile": "land"}) starts an executable, and waits for a navigator to be up."""
    numbers = itertools.count()

    def start(parameters=None, executable="navigator", wait=True, stand_ins=True):
        command = [sys.executable, install_prefix / "lib/gnss_ins_ukf" / executable]
        if parameters:
            file = tmp_path / f"parameters{next(numbers)}.yaml"
            file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
            command += ["--ros-args", "--params-file", file]
        process = start_process(command, stand_ins)
        if wait and executable == "navigator":
            process.wait_for_log("ready: ", FIRST_COMPILE_TIMEOUT_S)
        return process

    return start
