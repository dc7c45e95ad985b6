import signal
from contextlib import suppress

from rclpy.duration import Duration

from undermap import InputError
from undermap.io.bags import Bag
from undermap.io.common_topics import COMMAND
from undermap.records import Velocity


def recording(graph):
    outlet = graph.offer(COMMAND, quality=50)
    graph.start(recorder={"rig": "boat", "folder": str(graph.folder / "bag")})
    graph.says("recorder")
    graph.until(outlet.get_subscription_count)
    return outlet


def recorded_s(graph):
    with suppress(InputError):  # there is no whole message yet
        return [command.time_s for _, command in Bag(graph.folder / "bag").records([COMMAND])]


def test_commands_that_come_while_the_recorder_is_busy_are_all_kept(graph):
    outlet = recording(graph)
    graph.processes["recorder"].send_signal(signal.SIGSTOP)
    for second in range(1, 41):
        graph.publish(COMMAND, Velocity(float(second), 1.0))
    graph.processes["recorder"].send_signal(signal.SIGCONT)
    graph.until(lambda: outlet.wait_for_all_acked(Duration(seconds=1)))
    assert graph.stop("recorder") == 0
    assert recorded_s(graph) == list(range(1, 41))


def test_messages_reach_the_disk_unasked_and_outlast_a_killed_recorder(graph):
    recording(graph)
    for second in (1.0, 2.0, 3.0):
        graph.publish(COMMAND, Velocity(second, 1.0))
    graph.until(lambda: recorded_s(graph) == [1, 2, 3])
    graph.processes["recorder"].kill()
    graph.processes["recorder"].wait()
    assert not (graph.folder / "bag/metadata.yaml").exists()
    assert recorded_s(graph) == [1, 2, 3]
