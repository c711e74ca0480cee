"""A node whose work comes through an inlet."""

import structlog
import zmq

from nodes.runtime.control import Control
from nodes.runtime.job import Job
from nodes.runtime.node import Node
from nodes.transport.inlet import Inlet
from nodes.transport.outlet import Outlet

log = structlog.get_logger()


class Receiver(Node):
    def __init__(self, job: Job, control: Control, inlet: Inlet) -> None:
        super().__init__(job, control)
        self.inlet, self.counters = inlet, inlet.counters
        self.ended = len(job.over)  # streams

    def serve(self) -> None:
        if not self.control.supervised:
            log.info("listening", role=self.job.role, address=self.inlet.listener.address)
        self.control.tell("ready")
        self.run()
        self.inlet.listener.close(linger_s=1.0)  # for the last credit
        self.raise_failure()

    def sockets(self) -> list[zmq.Socket | int]:
        return [self.inlet.listener.socket]

    def take_in(self, busy: bool) -> list[Outlet]:
        """While live streams flow freely, only the inlet is watched: credit can wait for IDLE_S."""
        flowing = not busy and self.lately_live
        for outlet in self.outlets:
            flowing &= not outlet.held_up
        if flowing:
            self.inlet.await_message()
            return []
        answered = super().take_in(busy)
        self.inlet.collect()
        return answered

    def settle(self) -> None:
        self.inlet.grant()
