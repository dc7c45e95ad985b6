"""The tunnel's nodes as real processes."""

from dataclasses import replace

import pytest
from support import shared
from support.tunnel import RINGS

from undermap import InputError
from undermap.io.bags import Bag, BagWriter
from undermap.io.clouds.pointcloud2 import cloud_topic
from undermap.records import Level
from undermap.rigs.rig import load_rig
from undermap.sim.tunnel import Inspection, TunnelSimulatorSettings
from undermap.tunnel.live.topics import FEATURES

SHORT = RINGS | {"length_m": 10.0, "scale_error": 0.03}


def test_real_ouster_scans_on_their_own_topic_give_no_joint(graph):
    bag = Bag(shared("data/bags/pointcloudset/ouster_os1_ros1.mcap"))
    topic, found = cloud_topic("os1_cloud_node/points"), graph.watch(FEATURES)
    outlet = graph.offer(topic)
    graph.start(joint_extractor={"lidar_topic": topic.name})
    graph.says("joint_extractor")
    graph.until(outlet.get_subscription_count)
    scans = [scan for _, scan in bag.records([cloud_topic("points")])]
    for scan in scans * 11:  # enough for it to say that it has them, and that they must wait
        graph.publish(topic, scan)
    graph.says("joint_extractor", "no odometry")
    graph.processes["joint_extractor"].terminate()
    graph.until(lambda: len(found) >= 2)
    assert not any(len(features.joints_m) for features in found)


def test_the_doctor_names_each_fault_in_a_recording(tmp_path):
    rig, drive = load_rig("tunnel"), Inspection(TunnelSimulatorSettings(**SHORT))
    (tmp_path / "empty.ply").write_text(
        "ply\nformat ascii 1.0\nelement vertex 0\n"
        "property float x\nproperty float y\nproperty float z\nend_header\n"
    )
    bag = BagWriter(tmp_path / "bag", {})
    for topic, record in (each for step in (0, 1) for each in drive.published(step)):
        if topic.name == "lidar/points":
            bag.write(
                replace(topic, name="ouster/points"), replace(record, time_s=record.time_s - 37)
            )
        elif topic.name == "odometry":
            bag.write(topic, record)
    bag.close()
    given = {"reference": str(tmp_path / "empty.ply"), "lidar_topic": "/ouster/points"}
    checks = rig.examine_bag(Bag(tmp_path / "bag"), rig.plan("hardware", given))
    assert {check.name: check.level for check in checks if check.level is not Level.OK} == {
        "profiler": Level.WARN,
        "LiDAR clock": Level.ERROR,
        "reference": Level.ERROR,
    }


def test_a_run_with_no_reference_says_what_to_set():
    rig = load_rig("tunnel")
    with pytest.raises(InputError, match="reference=FILE"):
        rig.check(rig.plan("hardware", {}))
