"""A node waits for its peers, but not for what will never come."""

from rclpy.qos import DurabilityPolicy, QoSProfile

from undermap.io.common_topics import COILS
from undermap_ros.messages import message_class


def test_a_subscriber_that_can_never_match_is_named_and_left_behind(graph, capfd):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    graph.probe.create_subscription(message_class(COILS.type_name), COILS.name, print, latched)
    _, address = graph.serial_port()
    graph.start(coil_driver={"address": address})
    graph.says("coil_driver")
    assert f"starting without a subscriber of {COILS.name}" in capfd.readouterr().out
