"""A site that will not take part. Its reason stays in its own folder.

Under --private it answers the roll call like any other, with no rows and one masked flag, so nobody learns which site
it was. Without masks it can only tell its neighbours, who then know.
"""

import json
import sys
import time
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from agent.data.shard import Shard
from agent.errors import InputError
from agent.formats import wire
from agent.formats.config import Config, read_spec
from agent.formats.results import write_json
from agent.formats.versions import VERSION
from agent.problem.spec import Spec
from agent.transport.transport import Transport

FILE = "declined.json"
TELL_S = 10.0
REPEAT_S = 0.2
MOST_BYTES = 1 << 20  # in a message that it will look at


class Declined(NamedTuple):
    run: str
    reason: str
    spec: Spec | None = None  # as the others have it, with its number of features. None if the table was not read

    def write(self, folder: Path) -> None:
        spec = {"format": VERSION, "spec": self.spec.table()} if self.spec else {}
        write_json(folder / FILE, {"run": self.run, "reason": self.reason, **spec}, allows_infinity=True)

    @classmethod
    def read(cls, folder: Path) -> "Declined | None":
        try:
            table = json.loads((folder / FILE).read_bytes())
            spec = read_spec(table["spec"], folder / FILE) if table.get("format") == VERSION else None
            return cls(str(table["run"]), str(table["reason"]), spec)
        except FileNotFoundError:
            return None
        except (OSError, ValueError, TypeError, AttributeError, KeyError):
            raise InputError(f"{folder / FILE} is damaged; give the site its data again, with: stochalm site") from None


def no_rows(spec: Spec) -> Shard:
    problem = spec.problem
    columns = problem.table_width if problem.prepare else problem.width
    return Shard(np.zeros((0, columns)), np.zeros(0), None, None, **dict.fromkeys(problem.beside, np.zeros(0)))


def tell_neighbours(config: Config, folder: Path, declined: Declined) -> NoReturn:
    print(
        f"declining; with no masks, the neighbours will know which site has. Telling them for up to {TELL_S:g} s",
        file=sys.stderr,
        flush=True,
    )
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
