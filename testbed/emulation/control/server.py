"""The control server: the run's end of the channels to all its agents.

The run has one thread for this. Reports are read, and published, only while somebody calls `poll` or `wait`.
"""

import os
import selectors
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from rqsafe.testbed.emulation.host.sockets import peer_pid
from rqsafe.testbed.errors import RunError
from rqsafe.vnfs.channel import HELLO, ChannelClosed, Hello, LineSocket, OrderT, ReportT, Role

from .topic import Topic

STARTUP_TIMEOUT_S = 300.0  # For each step of the start. A virtual machine without acceleration needs it.

_LONGEST_POLL_S = 0.05  # So that the health checks run while nothing is reported.
_RETRY_SEND_S = 0.001


class AgentConnected(NamedTuple):
    """Published before an agent's first report."""

    pid: int  # As the run sees it. It is 0 for an agent in a PID namespace that the run cannot see.


class AgentGone(NamedTuple):
    """Published after an agent's last report."""


Presence = AgentConnected | AgentGone


class ControlServer:
    def __init__(self, path: Path) -> None:
        self.polled: Topic[[]] = Topic()  # For health checks, which raise if a part of the testbed is dead.
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(path))
        os.chmod(path, 0o600)
        self._listener.listen(socket.SOMAXCONN)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._roles: dict[str, tuple[Role[Any, Any], Topic[[str, Any]]]] = {}
        self._connections: dict[tuple[str, str], LineSocket] = {}  # By role and name.
        self._agents: dict[LineSocket, Hello] = {}
        self._backlogged: set[LineSocket] = set()  # Those with orders that the socket has not yet taken.

    @property
    def has_unread(self) -> bool:
        return bool(self._selector.select(0))

    def close(self) -> None:
        for key in list(self._selector.get_map().values()):
            (key.data.socket if key.data else self._listener).close()
        self._selector.close()

    def reports(self, role: Role[OrderT, ReportT]) -> Topic[[str, ReportT | Presence]]:
        """What the agents of this role report, each time with the agent's name."""
        return self._roles.setdefault(role.name, (role, Topic()))[1]

    def send(
        self, role: Role[OrderT, ReportT], order: OrderT, name: str = "", descriptor: int | None = None
    ) -> None:
        """An order to an agent that is gone is dropped. The subscribers learn of that by `AgentGone`."""
        if connection := self._connections.get((role.name, name)):
            try:
                connection.send_line(role.orders.encode(order), descriptor)
            except ChannelClosed:
                return
            if connection.unsent:
                self._backlogged.add(connection)

    def poll(self, timeout_s: float) -> None:
        """Publish the reports that have come, waiting at most this long for the first."""
        for connection in list(self._backlogged):
            try:
                connection.flush()
            except ChannelClosed:
                connection.unsent.clear()
            if not connection.unsent:
                self._backlogged.remove(connection)
        longest_s = _RETRY_SEND_S if self._backlogged else _LONGEST_POLL_S
        for key, _ in self._selector.select(max(0.0, min(timeout_s, longest_s))):
            if key.data is None:
                connection = LineSocket(self._listener.accept()[0])
                self._selector.register(connection.socket, selectors.EVENT_READ, connection)
            else:
                self._read(key.data)
        self.polled.publish()

    def wait(self, done: Callable[[], object], timeout_s: float) -> bool:
        """Poll until `done` holds. Return False if the time runs out first."""
        deadline_s = time.monotonic() + timeout_s
        while not done():
            if time.monotonic() >= deadline_s:
                return False
            self.poll(deadline_s - time.monotonic())
        return True

    def require(self, done: Callable[[], object], what: str, timeout_s: float = STARTUP_TIMEOUT_S) -> None:
        if not self.wait(done, timeout_s):
            raise RunError(f"waited {timeout_s:.0f} s in vain for {what}")

    def _read(self, connection: LineSocket) -> None:
        """An agent that sends anything but its own kinds of report is treated as gone."""
        agent, reports = self._agents.get(connection), []
        try:
            lines = connection.receive_lines()
            if agent is None:
                if not lines:
                    return
                agent = HELLO.decode(lines.pop(0))
                reports.append(AgentConnected(peer_pid(connection.socket)))
            role, topic = self._roles[agent.role]
            reports += map(role.reports.decode, lines)
        except (ChannelClosed, ValueError):
            self._drop(connection)
            return
        if connection not in self._agents:
            self._agents[connection], self._connections[agent] = agent, connection
        for report in reports:
            topic.publish(agent.name, report)

    def _drop(self, connection: LineSocket) -> None:
        self._selector.unregister(connection.socket)
        connection.socket.close()
        agent = self._agents.pop(connection, None)
        # A restarted agent may have connected before its old connection is seen to close.
        if agent and self._connections.get(agent) is connection:
            del self._connections[agent]
            self._roles[agent.role][1].publish(agent.name, AgentGone())
