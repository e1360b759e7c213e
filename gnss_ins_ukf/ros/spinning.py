"""Spinning for a node that hears hundreds of messages a second.

rclpy's executor builds a new wait set and a coroutine for each message, which costs more than the
filter does (benchmarks/live.py). After a stall it also serves the topics in turn, so that a slow
topic overtakes a fast one by seconds. Here one wait set is kept, and messages are served in the
order of their arrival; timers and services are still left to the executor.
"""

from collections.abc import Iterator
from operator import itemgetter
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation

_WAIT_NS = 100_000_000  # how soon a signal is noticed
_MOST_AT_ONCE = 5000


def take_all(subscription: Any) -> Iterator[tuple[Any, dict[str, int]]]:
    """Yield the waiting messages, each with its delivery information."""
    for _ in range(_MOST_AT_ONCE):
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        yield taken


def spin(node: Any) -> None:
    """Run until shutdown. Only a timer or a service may create or destroy the node's entities."""
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    while node.context.ok():
        _serve_messages(node)
        executor.spin_once(timeout_sec=0.0)


def _serve_messages(node: Any) -> None:
    """Return when a timer or a service is ready, or at shutdown."""
    subscriptions = {item.handle.pointer: item for item in node.subscriptions}
    timers, services = list(node.timers), list(node.services)
    wait_set = rclpy_implementation.WaitSet(
        len(subscriptions), 0, len(timers), 0, len(services), 0, node.context.handle
    )
    entries = [(wait_set.add_subscription, item.handle) for item in subscriptions.values()]
    entries += [(wait_set.add_timer, item.handle) for item in timers]
    entries += [(wait_set.add_service, item.handle) for item in services]
    while node.context.ok():
        wait_set.clear_entities()
        for add, handle in entries:
            add(handle)
        wait_set.wait(_WAIT_NS)
        arrivals = [
            (delivery["received_timestamp"], subscriptions[pointer].callback, message)
            for pointer in wait_set.get_ready_entities("subscription")
            for message, delivery in take_all(subscriptions[pointer])
        ]
        arrivals.sort(key=itemgetter(0))
        for _, callback, message in arrivals:
            callback(message)
        if wait_set.get_ready_entities("timer") or wait_set.get_ready_entities("service"):
            return
