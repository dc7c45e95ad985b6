import signal

from rclpy.duration import Duration

from undermap.io.bags import Bag
from undermap.io.common_topics import COMMAND
from undermap.records import Velocity


def test_commands_that_come_while_the_recorder_is_busy_are_all_kept(graph):
    outlet = graph.offer(COMMAND, quality=50)
    graph.start(recorder={"rig": "boat", "folder": str(graph.folder / "bag")})
    graph.says("recorder")
    graph.until(outlet.get_subscription_count)
    graph.processes["recorder"].send_signal(signal.SIGSTOP)
    for second in range(1, 41):
        graph.publish(COMMAND, Velocity(float(second), 1.0))
    graph.processes["recorder"].send_signal(signal.SIGCONT)
    graph.until(lambda: outlet.wait_for_all_acked(Duration(seconds=1)))
    assert graph.stop("recorder") == 0
    recorded = [command.time_s for _, command in Bag(graph.folder / "bag").records([COMMAND])]
    assert recorded == list(range(1, 41))
