"""Starts a rig's nodes as processes, and stops them in an order that loses nothing."""

import os
import random
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from undermap import progress
from undermap.errors import UndermapError
from undermap.io.bags.writer import RecorderSettings
from undermap.io.dialect import dialect_settings
from undermap.rigs.rig import Plan
from undermap.settings import flattened
from undermap_ros.crew import Crew, Process
from undermap_ros.install import INSTALL_HINT, ensure_messages, has_ros
from undermap_ros.namespaces import ros_arguments
from undermap_ros.roll import Roll

NODE_ENVIRONMENT = {  # unless the user's says otherwise
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
    "RCUTILS_LOGGING_USE_STDOUT": "1",
    "RCUTILS_LOGGING_BUFFERED_STREAM": "0",
    "OPENBLAS_NUM_THREADS": "1",  # the nodes already fill the cores
}
_PORT = re.compile(r"\{(\w+_port)\}")


@dataclass(frozen=True)
class Outcome:
    failure: UndermapError | None
    notes: list[str]  # for the report


def run_nodes(
    plan: Plan,
    folder: Path,
    private: bool = False,
    namespace: str = "",
    done: Callable[[], bool] = lambda: False,
) -> Outcome:
    """Run until the plan's end, Ctrl-C, or a failure that starting a node again cannot mend.

    The bag is `folder/bag`. A private run has a ROS domain to itself. `done` may end it early.
    """
    plan = made_ready(plan, folder)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        environment = node_environment(scratch)
        if private:
            environment["ROS_DOMAIN_ID"] = str(stack.enter_context(private_domain()))
        stack.enter_context(progress.stage(""))  # the nodes tell their own
        interrupts = stack.enter_context(_counting_interrupts())

        def start(node: str) -> Process:
            values = node_parameters(plan, node, scratch) | {"runner_pid": os.getpid()}
            return start_node(node, values, scratch, environment, namespace)

        crew = Crew(start, Roll(scratch))
        try:
            crew.start(plan.nodes)
            while not (interrupts or crew.tend() or crew.have_ended(plan.until) or done()):
                time.sleep(0.1)
        finally:
            crew.stop(hurry=lambda: len(interrupts) >= 3)
    return Outcome(crew.failure(), crew.restarts.notes())


def made_ready(plan: Plan, folder: Path) -> Plan:
    """With ROS fit to run it, and with its ports and its bag's folder chosen."""
    if not has_ros():
        raise UndermapError(f"ROS 2 is not installed: {INSTALL_HINT}")
    ensure_messages()
    return with_ports(plan.recording_to(str(folder.resolve() / "bag")))


def node_parameters(plan: Plan, node: str, scratch: Path) -> dict[str, Any]:
    """A node's settings, and what it must know of its run. `scratch` is new for each run."""
    run = {
        "peers": list(plan.nodes),
        "use_sim_time": plan.simulated_time,
        "run_folder": str(scratch),
    }
    if "recorder" in plan.nodes:
        run["run_bag"] = plan.of("recorder", RecorderSettings).folder
    return plan.settings[node].model_dump(mode="json") | dialect_settings() | run


def parameters_file(name: str, values: dict[str, Any], scratch: Path) -> Path:
    # ROS parameters cannot be null or an empty list; left out, a setting takes its default.
    parameters = {key: value for key, value in flattened(values).items() if value not in (None, [])}
    file = scratch / f"{name}.yaml"
    file.write_text(
        yaml.dump({"/**": {"ros__parameters": parameters}}, Dumper=_Quoting, width=1e9), "utf-8"
    )
    return file


def start_node(
    name: str,
    values: dict[str, Any],
    scratch: Path,
    environment: dict[str, str],
    namespace: str = "",
) -> Process:
    file = parameters_file(name, values, scratch)
    command = [sys.executable, "-m", f"undermap_ros.nodes.{name}"]
    command += ["--ros-args", "--params-file", str(file), *ros_arguments(namespace)]
    # In a session of its own a node does not get the terminal's Ctrl-C, so we choose the order.
    return subprocess.Popen(
        command, env=environment, stdin=subprocess.DEVNULL, start_new_session=True
    )


class _Quoting(yaml.SafeDumper):
    """rcl reads a bare `y`, `n` or `1e3` as a boolean or a number, where PyYAML means text."""

    def represent_text(self, text: str) -> yaml.Node:
        return self.represent_scalar("tag:yaml.org,2002:str", text, style='"')


_Quoting.add_representer(str, _Quoting.represent_text)


def node_environment(log_folder: Path) -> dict[str, str]:
    logging = {
        "ROS_LOG_DIR": str(log_folder),
        "RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{name}] {message}",
    }
    return NODE_ENVIRONMENT | logging | dict(os.environ)


@contextmanager
def private_domain() -> Iterator[int]:
    """A ROS domain that no other undermap run on this machine is using."""
    import fcntl

    for domain in random.sample(range(20, 100), 80):
        try:
            lock = Path(tempfile.gettempdir(), f"undermap-domain-{domain}.lock").open("a")  # noqa: SIM115
        except PermissionError:
            continue
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield domain
            return
    raise UndermapError("no ROS domain is free")


def with_ports(plan: Plan) -> Plan:
    """Give each `{name_port}` in an address a free port, and tell the node with that setting."""
    addresses = [
        (n, k, v) for n in plan.nodes for k, v in plan.settings[n] if k.endswith("address")
    ]
    with ExitStack() as held:
        ports = {
            name: held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for _, _, address in addresses
            for name in _PORT.findall(address)
        }
    for node, key, address in addresses:
        plan = plan.changed(node, **{key: _PORT.sub(lambda found: str(ports[found[1]]), address)})
    for node in plan.nodes:
        plan = plan.changed(
            node, **{key: ports[key] for key, _ in plan.settings[node] if key in ports}
        )
    return plan


@contextmanager
def _counting_interrupts() -> Iterator[list[int]]:
    interrupts: list[int] = []
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    before = {
        n: signal.signal(n, lambda number, _frame: interrupts.append(number)) for n in numbers
    }
    try:
        yield interrupts
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
