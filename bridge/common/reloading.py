"""Asks a running service to reload, and hears its verdict. This needs neither a token nor a config that loads.

The service listens on an abstract Unix socket named after its config file. To connect is to ask. Like SIGHUP, it is
open to root and to the service's own user.
"""

import hashlib
import os
import socket
from pathlib import Path

import msgspec

from bridge.common.errors import UserError

_PATIENCE_SECONDS = 60.0
_MAX_ANSWER_BYTES = 2**20


class Verdict(msgspec.Struct):
    """The outcome of a reload. With any problem, the old config keeps running."""

    problems: list[str] = []
    warnings: list[str] = []


class NotRunningError(UserError):
    """No service runs this config."""


def address(config: Path) -> str:
    return "\0pixelbridge-" + hashlib.sha256(os.fsencode(os.path.realpath(config))).hexdigest()[:32]


def reload_service(config: Path) -> Verdict:
    with socket.socket(socket.AF_UNIX) as channel:
        channel.settimeout(_PATIENCE_SECONDS)
        try:
            channel.connect(address(config))
        except OSError:
            raise NotRunningError(f"{config}: no pixelbridge runs this file; start one, or name its config") from None
        try:
            with channel.makefile("rb") as answer:
                return msgspec.json.decode(answer.read(_MAX_ANSWER_BYTES), type=Verdict)
        except (OSError, msgspec.DecodeError):
            raise UserError(f"{config}: the service gave no answer to the reload; see its log") from None
