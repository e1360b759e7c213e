"""Spinning for a node that hears hundreds of messages a second.

rclpy's executor builds a new wait set and a coroutine for each message, which costs more than the
filter does (benchmarks/live.py). After a stall it also serves the topics in turn, so that a slow
topic overtakes a fast one by seconds. Here one wait set is kept, and topics are interleaved in the
order of arrival, each in its own order; timers and services are still left to the executor.
"""

import heapq
import time
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation

_WAIT_NS = 100_000_000  # how soon a signal is noticed


def take_all(subscription: Any) -> Iterator[tuple[Any, dict[str, int]]]:
    """Yield the waiting messages, each with its delivery information."""
    while taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
        yield taken


def spin(node: Any, on_error: Callable[[str, Exception], None]) -> None:
    """Run until shutdown. A callback's exception goes to `on_error`, with where it came from.

    Only a timer or a service may create or destroy the node's entities.
    """
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    while node.context.ok():
        for subscriptions in _ready_subscriptions(node):
            _serve(subscriptions, on_error)
        try:
            executor.spin_once(timeout_sec=0.0)
        except Exception as error:
            on_error("a callback", error)


def _ready_subscriptions(node: Any) -> Iterator[list[Any]]:
    """Wait again and again; end when a timer or a service is ready, or at shutdown."""
    subscriptions = {item.handle.pointer: item for item in node.subscriptions}
    timers, services = list(node.timers), list(node.services)
    wait_set: Any = rclpy_implementation.WaitSet(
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
        yield [subscriptions[pointer] for pointer in wait_set.get_ready_entities("subscription")]
        if wait_set.get_ready_entities("timer") or wait_set.get_ready_entities("service"):
            return


def _serve(subscriptions: list[Any], on_error: Callable[[str, Exception], None]) -> None:
    queues, woken_ns = [], time.time_ns()
    for subscription in subscriptions:
        arrivals: list[tuple[int, Any, Any]] = []
        queues.append(arrivals)
        try:
            for message, delivery in take_all(subscription):
                # Not every middleware stamps the reception.
                time_ns = delivery["received_timestamp"] or delivery["source_timestamp"]
                arrivals.append((time_ns, subscription, message))
                if time_ns > woken_ns:  # Any more could overtake a topic that was not ready yet.
                    break
        except Exception as error:
            on_error(f"a message on {subscription.topic}", error)
    # Merged, not sorted: a message that had to be sent again arrives after those that follow it.
    for _, subscription, message in heapq.merge(*queues, key=itemgetter(0)):
        try:
            subscription.callback(message)
        except Exception as error:
            on_error(f"a message on {subscription.topic}", error)
