"""What `demo`, `up` and the launch files share: a live run, from its plan to its output folder."""

import math
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from undermap.cli.options import deliver
from undermap.errors import InputError, UndermapError
from undermap.io.bags import Bag, BagWriter
from undermap.io.bags.playback import PlayerSettings
from undermap.io.bags.writer import set_aside
from undermap.io.files import make_folder
from undermap.io.listings import Listing
from undermap.rigs.rig import Plan, Rig
from undermap_ros.runner import Outcome, run_nodes


def default_folder(rig: str, namespace: str) -> Path:
    vehicle = "-".join(filter(None, (*namespace.split("/"), rig)))
    return Path("out", f"{vehicle}-{time.strftime('%Y%m%d-%H%M%S')}")


def planned(
    rig: Rig, source: str, bag: Path | None, given: Mapping[str, Any], folder: Path, record: bool
) -> Plan:
    if (source == "bag") != (bag is not None):
        raise InputError("--source bag and --bag go together")
    if bag and bag.resolve().is_relative_to((folder / "bag").resolve()):
        raise InputError("the new recording would take this bag's place; choose another -o", bag)
    run = Bag(bag).recorded_run() if bag else {}
    plan = rig.plan(source, given, run["settings"] if run.get("rig") == rig.name else None)
    if bag:
        plan = plan.changed("bag_player", bag=str(bag.resolve()), rig=rig.name)
        if plan.of("bag_player", PlayerSettings).loop and record:
            # The same readings twice over would shrink every sigma.
            print("A bag that loops is not recorded, and gives no result files.", file=sys.stderr)
            record = False
    return plan if record else plan.without("recorder")


def run_live(
    rig: Rig,
    plan: Plan,
    folder: Path,
    command: str,
    ros: bool = True,
    truth: Mapping[str, Listing] | None = None,
    namespace: str = "",
) -> None:
    plan = begin(rig, plan, folder)
    if ros:
        outcome = run_nodes(plan, folder, command == "demo", namespace)
    else:
        outcome = _simulate_here(rig, plan, folder)
    conclude(rig, plan, folder, command, outcome, ros, truth)


def begin(rig: Rig, plan: Plan, folder: Path) -> Plan:
    rig.check(plan)
    if "recorder" in plan.nodes:
        make_folder(folder)
        set_aside(folder / "bag")
    return rig.prepare(plan, folder)


def conclude(
    rig: Rig,
    plan: Plan,
    folder: Path,
    command: str,
    outcome: Outcome,
    ros: bool = True,
    truth: Mapping[str, Listing] | None = None,
) -> None:
    """Whatever ended the run, what was found is written before any failure is raised."""
    failure = outcome.failure
    if "recorder" in plan.nodes:
        if not any((folder / "bag").glob("*.mcap")):
            raise failure or UndermapError("stopped before anything was recorded")
        bag = Bag(folder / "bag")
        if failure and next(bag.records(rig.inputs), None) is None:
            raise failure
        first, *rest = rig.collect(bag, plan)
        notes = [*first.notes, *outcome.notes]
        notes += [f"The run was cut short: {failure}."] if failure else []
        first = replace(first, tables={**first.tables, **(truth or {})}, notes=notes)
        deliver(folder, [first, *rest], f"{command} {rig.name}", plan.stored(), [bag.path], ros)
    if failure:
        raise failure


@contextmanager
def short_recording(rig: Rig, plan: Plan, duration_s: float) -> Iterator[Bag]:
    """What the rig's topics carry for some seconds, with only the recorder running."""
    with TemporaryDirectory() as scratch:
        folder, end_s = Path(scratch), math.inf

        def is_long_enough() -> bool:
            nonlocal end_s
            if (folder / "bag").exists():
                end_s = min(end_s, time.monotonic() + duration_s)
            return time.monotonic() > end_s

        alone = replace(rig.prepare(plan, folder), nodes=["recorder"], until=[])
        if failure := run_nodes(alone, folder, done=is_long_enough).failure:
            raise failure
        yield Bag(folder / "bag")


def _simulate_here(rig: Rig, plan: Plan, folder: Path) -> Outcome:
    with closing(BagWriter(folder / "bag", plan.description())) as bag, suppress(KeyboardInterrupt):
        for topic, record in rig.simulate(plan):
            bag.write(topic, record)
    return Outcome(None, [])
