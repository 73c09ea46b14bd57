"""The service's end of `pixelbridge reload`. bridge.common.reloading has the client, and describes the exchange."""

import asyncio
import contextlib
import logging
import os
import socket
import struct
from collections.abc import Awaitable, Callable
from pathlib import Path

import msgspec

from bridge.common.reloading import Verdict, address

_CREDENTIALS = struct.Struct("iII")  # process, user, group

log = logging.getLogger(__name__)


class ReloadSocket:
    """Reloads for each permitted client that connects, and answers with the verdict."""

    def __init__(self, reload: Callable[[], Awaitable[Verdict]]) -> None:
        self._reload = reload
        self._server: asyncio.Server | None = None

    async def open(self, config: Path) -> None:
        listener = socket.socket(socket.AF_UNIX)
        try:
            listener.bind(address(config))
        except OSError as error:
            listener.close()
            log.warning("`pixelbridge reload` cannot reach this service (%s); use SIGHUP", error.strerror)
        else:
            self._server = await asyncio.start_unix_server(self._answer, sock=listener)

    def close(self) -> None:
        if self._server:
            self._server.close()

    async def _answer(self, _: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError):
            peer = writer.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
            if _CREDENTIALS.unpack(peer)[1] in (0, os.geteuid()):
                verdict = await self._reload()
            else:
                verdict = Verdict(["only root and the service's own user may reload it; use sudo"])
            if not writer.is_closing():
                writer.write(msgspec.json.encode(verdict))
