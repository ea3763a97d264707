"""The `dode` command.

Each subcommand is a module here with `add_arguments(parser)` and `run(args) -> exit status`.
Only the chosen one is imported, and it imports the package's work inside `run`.
"""

import argparse
import logging
import sys
from collections.abc import Callable, Sequence
from importlib import import_module

from .. import __version__
from ..runtime.errors import InputError, RunError

# In the order of their use.
COMMANDS = {
    "corridor": "build a study from a PeMS station list",
    "network": "build a study from OpenStreetMap, SUMO or TNTP files",
    "example": "write a synthetic study with its true demand",
    "match": "place count sensors and NPMRDS segments (TMCs) on a study's links",
    "check": "show how a study is read, and what its counts cannot tell",
    "run": "estimate the demand of a study",
    "report": "write report.html for a result",
    "export": "write OD matrices, routes and maps for other tools",
    "validate": "measure how well the estimate predicts sensors that it did not see",
    "score": "measure a result's OD error against a known table",
    "doctor": "show whether a run would use the CPU or a GPU, and why",
}
FIRST_STEPS = (
    "A study is a folder with a road network, counts and speeds. Build one, check it, then run it. "
    "To try that: dode example study && dode run study --out out"
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="dode",
        description="Origin-destination (OD) demand from traffic counts and speeds.",
        epilog=FIRST_STEPS,
    )
    parser.add_argument("--version", action="version", version=f"dode-dask {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            command = import_module(f".{name}", __name__)
            command.add_arguments(subparser)
    args = parser.parse_args(words)
    return with_messages(lambda: command.run(args))


def with_messages(job: Callable[[], int]) -> int:
    """Run `job` with the package's log on standard error, and its errors as exit statuses."""
    log = logging.getLogger("dode_dask")
    handler = logging.StreamHandler()
    handler.setFormatter(_Plain())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        return job()
    except InputError as error:
        log.error("%s", error)
        return 2
    except (RunError, OSError) as error:
        log.error("%s", error)
        return 1
    except KeyboardInterrupt:
        log.error("interrupted")
        return 1
    finally:
        log.removeHandler(handler)


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return prefix + record.getMessage()
