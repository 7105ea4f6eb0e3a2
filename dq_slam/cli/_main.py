"""dq-slam: choose the command, and turn errors into messages and exit codes."""

from __future__ import annotations

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Sequence

from dq_slam.graph import GraphError

# Each is a module `_<name>` with add_arguments(parser) and run(args), imported only when chosen.
_COMMANDS = {
    "solve": "optimise a graph file or a bag",
    "merge": "join two runs whose ids overlap, and optimise them as one",
    "convert": "write a graph in another format, or as a bag",
    "play": "publish a graph or a bag as edges",
    "node": "run the ROS 2 node",
}
_EXAMPLES = """\
examples:
  dq-slam solve graph.g2o -o solved.g2o --plot solved.png
  dq-slam merge a.g2o b.g2o --links links.g2o -o both.g2o
  dq-slam convert graph.g2o graph_bag
  dq-slam node --ros-args -p planar:=true
  dq-slam play graph.g2o

dq-slam COMMAND --help describes a command."""
_LAYOUT = argparse.RawDescriptionHelpFormatter


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 1 for bad input, 2 for bad usage and 130 after Ctrl-C."""
    handler = logging.StreamHandler()
    # On a terminal, a warning first clears the line of progress.
    clear = "\r\033[K" if sys.stderr.isatty() else ""
    handler.setFormatter(logging.Formatter(f"{clear}dq-slam: warning: %(message)s"))
    logging.getLogger("dq_slam").addHandler(handler)
    try:
        status = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader has seen enough; Python must not flush to it again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except MemoryError:
        cause = "out of memory"
    except (GraphError, ImportError) as error:
        cause = str(error)
    finally:
        logging.getLogger("dq_slam").removeHandler(handler)
    print(f"dq-slam: error: {cause}", file=sys.stderr)
    return 1


def _run(argv: list[str]) -> int:
    name = argv[0] if argv and argv[0] in _COMMANDS else _overview().parse_args(argv).command
    command = importlib.import_module(f"dq_slam.cli._{name}")
    parser = argparse.ArgumentParser(
        f"dq-slam {name}", description=_COMMANDS[name], formatter_class=_LAYOUT, allow_abbrev=False
    )
    command.add_arguments(parser)
    # A command with a default for `ros_args` gets all from --ros-args on, unparsed.
    if "--ros-args" in argv and parser.get_default("ros_args") is not None:
        start = argv.index("--ros-args")
        args = parser.parse_args(argv[1:start])
        args.ros_args = argv[start:]
    else:
        args = parser.parse_args(argv[1:])
    return command.run(args)


def _overview() -> argparse.ArgumentParser:
    from importlib import metadata

    parser = argparse.ArgumentParser(
        "dq-slam",
        description="Solve pose graphs with dual quaternions.",
        epilog=_EXAMPLES,
        formatter_class=_LAYOUT,
    )
    versions = [found.version for found in metadata.distributions(name="dq_slam")]
    version = versions[0] if versions else "(not installed)"
    parser.add_argument("--version", action="version", version=f"dq-slam {version}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser
