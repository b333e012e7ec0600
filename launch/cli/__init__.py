"""The command line: `python -m launch`, or `stochalm`."""

import contextlib
import os
import sys

from agent.errors import Exit, InputError, Several
from agent.runtime.threads import ONE_THREAD


def main(arguments: list[str] | None = None) -> int:
    os.environ.update(ONE_THREAD | dict(os.environ))
    if os.getcwd() not in sys.path:  # as `python -m` has it, so that a user's own loss is found
        sys.path.append(os.getcwd())
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        from agent.runtime.journal import printable
        from launch.cli.parser import parse

        given = parse(sys.argv[1:] if arguments is None else arguments)
        status = given.command(given)
        if given.name not in ("", "resume"):  # a run has its own status, and has said where its result is
            sys.stdout.flush()
        return status
    except InputError as error:
        return _fail("\n".join(map(printable, error.lines if isinstance(error, Several) else [str(error)])))
    except MemoryError:
        return _fail("out of memory; use less data, or fewer agents")
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except BrokenPipeError:
        return Exit.OK
    except OSError as error:
        return _fail(f"{printable(str(error.filename or 'cannot write the output'))}: {error.strerror or error}")
    finally:
        for stream in (sys.stdout, sys.stderr):
            try:
                stream.flush()
            except OSError:  # Python would try again as it exits, and change the exit status
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _fail(message: str) -> int:
    with contextlib.suppress(OSError):
        print(f"error: {message}", file=sys.stderr)
    return Exit.BAD_INPUT
