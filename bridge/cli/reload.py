"""pixelbridge reload: has the running service apply its config again, and tells how that went."""

import argparse
import os
import signal

from bridge.cli.options import NO_CONFIG, add_config_argument, default_config
from bridge.common.errors import UserError
from bridge.common.reloading import NotRunningError, reload_service
from bridge.common.text import print_warning, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "If the service refuses the file, the exit status is 1 and the old config keeps running."
    add_config_argument(parser)


def run(args: argparse.Namespace) -> int:
    if not (path := args.config or default_config()):
        raise UserError(f"{NO_CONFIG}; name the config that the service runs")
    try:
        verdict = reload_service(path)
    except NotRunningError:
        # systemd names the process to a unit's reload command. A changed unit may run another config than this one.
        pid = os.environ.get("MAINPID", "")
        if not pid.isdecimal() or not int(pid):
            raise
        try:
            os.kill(int(pid), signal.SIGHUP)
        except OSError as error:
            raise UserError(f"process {pid} cannot be signalled: {error.strerror}") from None
        print(printable(f"Process {pid} does not run {path}, so it got SIGHUP; its log says how that went", 1000))
        return 0
    if verdict.problems:
        raise UserError(*verdict.problems, "nothing was reloaded, so the old config keeps running")
    for warning in verdict.warnings:
        print_warning(warning)
    print(printable(f"Reloaded {path}", 1000))
    return 0
