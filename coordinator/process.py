"""The coordinator as an OS process. Its folder is coordinator/, and it writes trace.csv beside that."""

import os
import signal
import threading
import time
from pathlib import Path

from agent.errors import Exit, InputError
from agent.formats.config import read_config_table, read_spec
from agent.formats.wire import BadMessage, Wire
from agent.protocol.messages import Snapshot
from agent.runtime import lock
from agent.runtime.journal import Journal
from agent.transport import keys
from agent.transport.sockets import Inbox, new_context, raise_descriptor_limit
from coordinator.trace import Recorder

BATCH_S = 0.05  # it sleeps between batches, to leave the cores to the agents


def supervised(path: Path, aloud: bool = False) -> int:
    table = read_config_table(path)
    folder = path.parent
    spec = read_spec(table.get("spec"), path)
    listen = table.get("listen")
    if not isinstance(listen, str):
        raise InputError(f"{path}: listen must be an address, such as tcp://HOST:PORT")
    raise_descriptor_limit(spec.agents + 50)
    lock.claim(folder / "lock", "the coordinator")
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    journal = Journal("coordinator", {}, folder / "coordinator.log", folder.parent / "events.jsonl", aloud)
    secure = listen.startswith("tcp://")
    own = keys.own_keys(folder) if secure else None
    admitted = {keys.peer_key(folder, i): i for i in range(spec.agents)} if secure else {}
    wire = Wire(spec)
    context = new_context(4)

    def refused(text: str, stranger: bool) -> None:
        stale = "its key in keys/ here is stale" if stranger else "its keys/coordinator.pub is stale"
        journal.trouble(f"{text}; if that was an agent, {stale}", "refused", time.time())

    inbox = Inbox(context, listen, wire.limit, own, admitted, refused)
    journal.write(f"listening as process {os.getpid()}", time.time())
    recorder = Recorder(folder.parent, spec)
    last_batch = False
    while not last_batch:
        last_batch = stop.wait(BATCH_S)
        while secure and keys.peer_path(folder, len(admitted)).exists():  # an agent has joined
            try:
                admitted[keys.peer_key(folder, len(admitted))] = len(admitted)
            except InputError:  # its key is half written
                break
        deadline = time.monotonic() + 0.5
        while time.monotonic() < deadline and (received := inbox.receive(0)):
            try:
                sender, message = wire.decode(received[2])
                if not isinstance(message, Snapshot) or received[1] not in (None, sender):
                    raise BadMessage("not a snapshot of its sender's")
                recorder.record(sender, message)
            except BadMessage as error:
                journal.trouble(f"dropped a bad message: {error}", "bad-message", time.time())
        recorder.flush(patient=not last_batch)
    inbox.socket.close()
    context.term()
    return Exit.OK
