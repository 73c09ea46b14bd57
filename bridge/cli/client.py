"""Talks to the running service, whose address and token are in its config."""

import http.client
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bridge.cli.options import default_config
from bridge.common.errors import UserError
from bridge.common.files import SlipsError, read_toml
from bridge.common.tables import Report
from bridge.config.load import read_http
from bridge.model import Http

_MAX_REPLY_BYTES = 16 * 2**20
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@dataclass(frozen=True)
class Client:
    """Makes requests of one service."""

    host: str
    port: int
    token: str | None
    without_token: str  # what to do if a request needs the token that we lack

    def request(self, method: str, route: str, body: object = None, timeout: float = 30) -> Any:
        """The reply's JSON. A refusal becomes a UserError with the service's reasons."""
        where = f"{self.host} port {self.port}"
        headers = {"Content-Type": b"application/json"}
        if self.token and self.token.isprintable():
            headers["Authorization"] = f"Bearer {self.token}".encode()
        connection = http.client.HTTPConnection(self.host, self.port, timeout)
        try:
            connection.request(method, route, None if body is None else json.dumps(body), headers)
            response = connection.getresponse()
            reply = json.loads(response.read(_MAX_REPLY_BYTES))
        except ConnectionRefusedError:
            raise UserError(
                f"pixelbridge is not running: nothing listens on {where}; "
                "start it, or name the config that it runs with --config"
            ) from None
        except OSError as error:
            raise UserError(f"no answer from {where} ({error.strerror or error}); see the service's log") from None
        except (http.client.HTTPException, ValueError, RecursionError):
            raise UserError(f"what answers on {where} is not pixelbridge; check [http] listen") from None
        finally:
            connection.close()
        if response.status < 300:
            return reply
        if response.status == 401 and not self.token:
            raise UserError(f"the service wants its token; {self.without_token}")
        if response.status == 401:
            raise UserError("the service runs with another token than the config's; run `pixelbridge reload`")
        refusal = reply if isinstance(reply, dict) else {}
        raise UserError(*map(str, refusal.get("problems") or [refusal.get("error", f"HTTP status {response.status}")]))


def find_service(config: Path | None) -> Client:
    """Reads only [http], so that a fault elsewhere does not hide the service. With no config, it has its usual port."""
    path, table = config or default_config(), {}
    without_token = "name the config that holds it with --config"
    try:
        table = read_toml(path).table if path else {}
    except SlipsError as slips:
        table = slips.rest
    except UserError as error:
        if config:
            raise
        without_token = error.problems[0]
    keys = http_of(table, path)
    return Client(_LOOPBACK.get(keys.host, keys.host), keys.port, keys.token, without_token)


def http_of(table: dict[str, Any], path: Path | None) -> Http:
    own, report = table.get("http"), Report(f"{path}: [http]")
    own = own if isinstance(own, dict) else {}
    known = {key: own[key] for key in ("listen", "token") if key in own}
    keys = read_http(known | {"allow_edit": own.get("allow_edit") is True}, report)
    report.raise_problems()
    return keys
