"""--engine processes: every agent is an OS process on this machine."""

from pathlib import Path

import zmq

from agent.protocol.messages import Command, Reply
from launch.engines.base import Engine, Life
from launch.engines.host import Host
from launch.folder.addresses import Ports, ipc_addresses, issue_joiners_keys, issue_run_keys, write_configs
from launch.folder.run_folder import RunFolder
from launch.names import COORDINATOR


class Processes(Engine):
    def __init__(self, folder: RunFolder, sockets: Path) -> None:
        self._folder = folder
        self._sockets = sockets
        self._ports = Ports()
        self._control = zmq.curve_keypair() if folder.settings.run.transport == "tcp" else None
        self._host = Host(folder.path, sockets, folder.spec, self._control, folder.declared.sparse)

    def open(self) -> None:
        folder = self._folder
        addresses = ipc_addresses(len(folder.names), self._sockets)
        if self._control:
            addresses = {agent: self._ports.reserve("127.0.0.1") for agent in addresses}
        if self._control or folder.spec.private:
            issue_run_keys(folder, self._control[0] if self._control else None)
        write_configs(folder, addresses)
        self._host.addresses = addresses
        self.start([COORDINATOR])

    def start(self, agents: list[int], wipe: bool = False) -> None:
        self._host.start(agents, wipe)

    def revise(self, joiner: int | None) -> None:
        folder = self._folder
        addresses = self._host.addresses
        if joiner is not None and self._control:
            addresses[joiner] = self._ports.reserve("127.0.0.1")
            issue_joiners_keys(folder, joiner, self._control[0])
        elif joiner is not None:
            addresses[joiner] = ipc_addresses(len(folder.names), self._sockets)[joiner]
        write_configs(folder, addresses, folder.spec.revision.newly_touched)

    def signal(self, agent: int, action: str) -> None:
        self._host.supervisor.signal(agent, action)

    def ask(self, agents: list[int], command: Command, timeout_s: float) -> dict[int, Reply]:
        return self._host.ask(agents, command, timeout_s)

    def changes(self) -> list[tuple[int, Life]]:
        return self._host.supervisor.changes()

    def close(self) -> None:
        self._host.close()
        self._ports.close()
