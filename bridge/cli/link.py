"""pixelbridge link: the page's link with its token, and a QR code that pairs a phone."""

import argparse
import io
import socket
import sys
from ipaddress import ip_address
from urllib.parse import quote

import segno

from bridge.cli.client import http_of
from bridge.cli.options import add_config_argument, needed_config
from bridge.common.files import read_toml
from bridge.common.text import printable
from bridge.model import Http
from bridge.net.interfaces import list_interfaces

_MAX_ADDRESSES = 3
_WHITE_ON_BLACK, _PLAIN = "\x1b[97;40m", "\x1b[0m"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    parser.add_argument(
        "--host", type=_host, help="the name or address by which the phone reaches this board; default: its own"
    )


def run(args: argparse.Namespace) -> int:
    path = needed_config(args)
    print_link(http_of(read_toml(path).table, path), args.host)
    return 0


def print_link(http: Http, host: str | None = None) -> None:
    links = [_link(each, http) for each in ([host] if host else _hosts(http))]
    if host or not ip_address(http.host).is_loopback:
        print(_qr_code(links[0]))
    else:
        print('The page is open to this machine alone. For a phone, set listen = "0.0.0.0:9454" under [http].')
    for link in links:
        print(f"    {printable(link, 3000)}")
    if not http.token:
        print("The page is read-only. For its buttons, set a token under [http].")
    elif http.allow_edit:
        print("Whoever has this link can change the config, so keep it to yourself.")
    else:
        print("Whoever has this link can work the lights. To edit the config too, set allow_edit = true under [http].")


def _host(text: str) -> str:
    host = text.strip().strip("[]")
    try:
        ip_address(host)
    except ValueError:
        if set(host) & set(":/ "):
            raise argparse.ArgumentTypeError(
                "give only a name or an address, like porch.local; the port and the token come from the config"
            ) from None
    return host


def _hosts(http: Http) -> list[str]:
    """An address works on every phone, until it changes. The name works where Avahi runs and the phone knows .local."""
    if not ip_address(http.host).is_unspecified:
        return [http.host]
    addresses = [each.addresses[0].ip for each in list_interfaces() if each.up and each.addresses]
    public = sorted((each for each in addresses if not each.is_loopback), key=lambda each: each.is_link_local)
    name = socket.gethostname().partition(".")[0]
    return [*map(str, public[:_MAX_ADDRESSES]), "localhost" if name == "localhost" else f"{name}.local"]


def _link(host: str, http: Http) -> str:
    """The token is in the fragment, which a browser does not send."""
    bare = quote(host[:253], safe=":", errors="replace")
    fragment = f"#token={quote(http.token, safe='')}" if http.token else ""
    return f"http://{f'[{bare}]' if ':' in bare else bare}:{http.port}/{fragment}"


def _qr_code(link: str) -> str:
    drawing = io.StringIO()
    has_blocks = (sys.stdout.encoding or "utf").lower().startswith("utf")
    segno.make_qr(link).terminal(drawing, compact=has_blocks)
    rows = drawing.getvalue().splitlines()
    # Its blocks stand for the light squares, so a terminal with a light theme would invert it.
    return "\n".join(f"{_WHITE_ON_BLACK}{row}{_PLAIN}" if sys.stdout.isatty() else row for row in rows)
