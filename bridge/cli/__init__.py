"""The command line. Each command is a module with `add_arguments(parser)` and `run(args) -> int`."""

import argparse
import errno
import importlib
import os
import signal
import sys

from bridge import __version__
from bridge.cli.options import advise_flag
from bridge.common.errors import UserError
from bridge.common.text import nearest, printable

_COMMANDS = {
    "run": "receive packets and drive the LEDs",
    "check": "validate a config and print its plan",
    "status": "show what the running service is doing",
    "reload": "make the running service apply its config again",
    "link": "print the page's link with its token, and a QR code for a phone",
    "demo": "show the service at work, with no hardware",
    "send": "play a test pattern to a receiver",
    "play": "have the running service play a stored sequence",
    "master": "switch all light on or off, or dim it",
    "record": "have the running service record what the consoles send",
    "stop": "end playing or recording",
    "discover": "list the Art-Net and DDP nodes on the network",
    "chips": "list the LED chips, or show one",
    "boards": "list the boards, or show one's buses, lanes and pins",
    "init": "write a first config",
    "doctor": "check that this machine can run a config",
    "probe": "ask a chain of LEDs for its length (unproven on hardware)",
    "import": "make a config from an xLights show",
    "export": "write files for QLC+, for systemd, or for Prometheus and Grafana",
}
_OTHER_NAMES = {
    "start": "run",
    "serve": "run",
    "test": "send",
    "validate": "check",
    "setup": "init",
    "scan": "discover",
}


def main(argv: list[str] | None = None) -> int:
    # numpy would otherwise start a spinning thread per core, for arrays too small to gain from it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    argv = sys.argv[1:] if argv is None else argv
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    args = _parse(argv or ["--help"])
    try:
        status: int = args.run(args)
        sys.stdout.flush()
    except UserError as error:
        for problem in error.problems:
            print(f"error: {problem}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except Exception as error:
        if not _is_out_of_memory(error):
            raise
        print("error: out of memory; drive fewer LEDs from this board, or raise its memory limit", file=sys.stderr)
        return 1
    return status


def make_parser(chosen: str) -> argparse.ArgumentParser:
    """Only the chosen command is imported and built, which keeps the start quick on a small board."""
    parser = argparse.ArgumentParser(prog="pixelbridge", description="Art-Net, sACN and DDP to LEDs.")
    parser.add_argument("--version", action="version", version=f"pixelbridge {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in [chosen] if chosen in _COMMANDS else _COMMANDS:
        summary = _COMMANDS[name]
        command = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        if name == chosen:
            module = importlib.import_module(f"bridge.cli.{'import_' if name == 'import' else name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run, parser=command)
    return parser


def _parse(argv: list[str]) -> argparse.Namespace:
    first, parser = argv[0], make_parser(argv[0])
    if first == "export":
        from bridge.cli.export import format_first

        argv = [first, *format_first(argv[1:])]
    typed = "" if first in _COMMANDS or first.startswith("-") else first
    if guess := typed and (_OTHER_NAMES.get(typed) or nearest(typed, _COMMANDS)):
        parser.error(f"there is no command {typed[:60]!r}; did you mean {guess}?")
    args, unknown = parser.parse_known_args(argv)
    if unknown:
        chosen = getattr(args, "parser", parser)
        advice = advise_flag(unknown, chosen.format_usage())
        chosen.error(printable(f"unrecognized arguments: {' '.join(unknown)}{advice}"))
    return args


def _is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, BaseExceptionGroup):
        return any(map(_is_out_of_memory, error.exceptions))
    if isinstance(error, RuntimeError):
        return str(error) == "can't start new thread"  # there is no room for its stack
    return isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
