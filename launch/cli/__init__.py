"""The command line: `python -m launch`, or `stochalm`."""

import os
import sys

from agent.errors import InputError
from agent.threads import ONE_THREAD


def main(arguments: list[str] | None = None) -> int:
    os.environ.update(ONE_THREAD | dict(os.environ))
    if os.getcwd() not in sys.path:  # as `python -m` has it, so that a user's own loss is found
        sys.path.append(os.getcwd())
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        from agent.journal import printable
        from launch.cli.parser import parse

        given = parse(sys.argv[1:] if arguments is None else arguments)
        return given.command(given)
    except InputError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return 2
    except MemoryError:
        print("error: out of memory; use less data, or fewer agents", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 0
