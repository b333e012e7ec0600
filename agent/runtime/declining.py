"""A site that will not take part tells its neighbours that, and nothing else. Its reason stays in its own folder."""

import json
import sys
import time
from pathlib import Path
from typing import NamedTuple, NoReturn

from agent.errors import InputError
from agent.formats import wire
from agent.formats.config import Config
from agent.transport.transport import Transport

FILE = "declined.json"
TELL_S = 10.0
REPEAT_S = 0.2
MOST_BYTES = 1 << 20  # in a message that it will look at


class Declined(NamedTuple):
    run: str
    reason: str

    def write(self, folder: Path) -> None:
        (folder / FILE).write_text(json.dumps(self._asdict()) + "\n")

    @classmethod
    def read(cls, folder: Path) -> "Declined | None":
        try:
            return cls(**{name: str(value) for name, value in json.loads((folder / FILE).read_bytes()).items()})
        except FileNotFoundError:
            return None
        except (OSError, ValueError, TypeError, AttributeError):
            raise InputError(f"{folder / FILE} is damaged; give the site its data again, with: stochalm site") from None


def decline(config: Config, folder: Path, declined: Declined) -> NoReturn:
    print(f"declining, and telling the neighbours only that, for up to {TELL_S:g} s", file=sys.stderr, flush=True)
    transport = Transport(config, folder, MOST_BYTES, lambda *_: None)
    untold = {j.id for j in config.neighbours}
    deadline = time.monotonic() + TELL_S
    try:
        while untold and time.monotonic() < deadline:
            for j in untold:
                transport.send(j, wire.decline(declined.run, config.id))
            repeat_at = time.monotonic() + REPEAT_S
            while (left_s := repeat_at - time.monotonic()) > 0:
                if (received := transport.receive(int(1000 * left_s) + 1)) and wire.is_ack(received[2]):
                    untold -= {received[1]}
    finally:
        transport.close()
    unheard = f" (agents {', '.join(map(str, sorted(untold)))} have not heard; start this again to tell them)"
    raise InputError(f"this site declines: {declined.reason}{unheard if untold else ''}")
