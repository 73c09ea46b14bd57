"""A config file to a Config, or to a list of everything that is wrong with it."""

import ipaddress
import re
import socket
from dataclasses import replace
from pathlib import Path

from bridge.boards import BOARDS, Board, detect_board
from bridge.common.errors import UserError
from bridge.common.files import MAX_TOML_BYTES, SlipsError, parse_toml, read_text
from bridge.common.installed import state_folder
from bridge.common.tables import Report, Table, read_table, show
from bridge.config.buses import fit_buses, read_board
from bridge.config.control import check_control, read_control
from bridge.config.lanes import fit_lanes
from bridge.config.names import read_name
from bridge.config.outputs import read_output
from bridge.config.overlaps import check_overlaps
from bridge.config.schedule import read_schedule
from bridge.config.schema import (
    MAX_GAMMAS,
    MAX_TOTAL_LEDS,
    MAX_UNIVERSES,
    DpiKeys,
    FileKeys,
    HttpKeys,
    NetworkKeys,
    PlaybackKeys,
)
from bridge.model import Config, Http, Network, Output, Playback
from bridge.protocols import Protocol


def load_config(path: Path, root: Path = Path("/")) -> Config:
    """`root` is where the device tree is looked for."""
    content, warnings = read_text(path, MAX_TOML_BYTES)
    return parse_config(content, path, root, Report(str(path), warnings=warnings))


def parse_config(content: str, path: Path, root: Path, report: Report) -> Config:
    try:
        table = parse_toml(content, str(path))
    except UserError as error:
        rest = _faults_of_single_keys(error.rest, path) if isinstance(error, SlipsError) else []
        # A warning so far is about the encoding, which may be the cause.
        raise UserError(*error.problems, *rest, *report.warnings) from None
    return read_config(table, path, detect_board(root), report)


def build_config(table: Table, path: Path, detected: Board, warnings: list[str] | None = None) -> Config:
    return read_config(table, path, detected, Report(str(path), warnings=list(warnings or [])))


def read_config(table: Table, path: Path, detected: Board, report: Report) -> Config:
    report = replace(report, top=FileKeys)
    keys = read_table(FileKeys(), {"output": []} | table, report)  # a lack of outputs has a message of its own
    board = read_board(keys, path.parent, detected, report)
    network = _network(keys.network, report.at("[network]"))
    http = read_http(keys.http, report.at("[http]"))
    playback = _playback(keys.playback, path.parent, report.at("[playback]"))
    name = read_name(keys.name, report) or socket.gethostname()
    place = _place(keys, table, report)
    connector = _connector(keys.dpi, report.at("[dpi]"))
    control = read_control(keys.control, report.at("[control]"))
    # A place that is given wrongly has a message of its own.
    schedule = read_schedule(keys.schedule, "latitude" in table or "longitude" in table, report)
    if not table.get("output"):
        report.error("no outputs; add an [[output]] table, or start from `pixelbridge init`")
    outputs = _outputs(keys.output, path.parent, board, connector, report)
    report.raise_problems()
    check_overlaps(outputs, report)
    if control:
        check_control(control, outputs, report.at("[control]"))
    return Config(
        path=path,
        name=name,
        board=board,
        network=network,
        http=http,
        playback=playback,
        outputs=tuple(outputs),
        notices=report.hints(),
        place=place,
        dpi_connector=connector,
        control=control,
        schedule=schedule,
    )


def _outputs(tables: list[Table], folder: Path, board: Board, connector: str | None, report: Report) -> list[Output]:
    outputs, places, fseq_end = [], [], 0
    for number, own in enumerate(tables, 1):
        place = report.at(f"output {show(own['name']) if 'name' in own else number}", "output", number - 1)
        if output := read_output(own, folder, board, fseq_end, place):
            outputs.append(output)
            places.append(place)
            fseq_end = max(segment.fseq_start + segment.channels for segment in output.segments)
    _check_names(outputs, report)
    outputs = fit_buses(fit_lanes(outputs, places, board, connector), places, board, report)
    _check_limits(outputs, report)
    return outputs


def _place(keys: FileKeys, table: Table, report: Report) -> tuple[float, float] | None:
    for given, other in (("latitude", "longitude"), ("longitude", "latitude")):
        if given in table and other not in table:
            report.error(f"{other} is missing; add it beside {given}, in degrees")
    if keys.latitude is None or keys.longitude is None:
        return None
    return keys.latitude, keys.longitude


def _connector(table: Table, report: Report) -> str | None:
    connector = read_table(DpiKeys(), table, report).connector
    if connector and not re.fullmatch(r"[A-Za-z][\w-]*-\d+", connector, re.ASCII):
        report.error(f'connector = {show(connector)} is not valid; use the kernel\'s name for it, like "DPI-1"')
    return connector


def _faults_of_single_keys(table: Table, path: Path) -> list[str]:
    """Any other fault may only follow from the lines that could not be read."""
    try:
        build_config(table, path, BOARDS["generic"])
    except UserError as error:
        return [p for p in error.problems if any(w in p for w in ("unknown key", "unknown chip", "is not valid"))]
    return []


def _network(table: Table, report: Report) -> Network:
    keys = read_table(NetworkKeys(), table, report)
    ports: dict[Protocol, int] = {"artnet": keys.artnet_port, "sacn": keys.sacn_port, "ddp": keys.ddp_port}
    if len(set(ports.values())) < len(ports):
        report.error("two protocols share a port; give each its own")
    if keys.interface and (not keys.interface.isprintable() or _is_address(keys.interface)):
        report.error(f'interface = {show(keys.interface)} is not valid; use a name from `ip link`, like "eth0"')
    if keys.allow == []:
        report.error("allow = [] would shut out every sender; list some, or remove the key")
    allow = []
    for entry in keys.allow or []:
        try:
            allow.append(ipaddress.IPv4Network(entry.strip(), strict=False))
        except ValueError:
            report.error(f'allow: {show(entry)} is not valid; use "192.168.1.20" or "192.168.1.0/24"')
    return Network(keys.interface, ports, tuple(allow) or None, keys.sync_universe, keys.share_ports, keys.sync)


def read_http(table: Table, report: Report) -> Http:
    if "token" in table and not (isinstance(table["token"], str) and 0 < len(table["token"].strip()) <= 200):
        # Not left to read_table, which would print the secret.
        report.error("token is not valid; use text in quotes, of 1 to 200 characters")
        table = {key: value for key, value in table.items() if key != "token"}
    keys = read_table(HttpKeys(), table, report)
    host, _, port = keys.listen.rpartition(":")
    host = {"": "0.0.0.0", "localhost": "127.0.0.1"}.get(host.lower(), host.strip("[]"))
    if not (_is_address(host) and port.isdecimal() and 0 < int(port) < 65536):
        report.error(f'listen = {show(keys.listen)} is not valid; use an address and port, like "0.0.0.0:9454"')
        port = "0"
    return Http(host, int(port), keys.token, keys.allow_edit)


def _is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True


def _playback(table: Table, folder: Path, report: Report) -> Playback:
    keys = read_table(PlaybackKeys(), table, report)
    default = state_folder() or "sequences"
    return Playback(folder.absolute() / (keys.folder or default), tuple(keys.idle), keys.multisync, keys.folder)


def _check_names(outputs: list[Output], report: Report) -> None:
    names = set()
    for output in outputs:
        if output.name and output.name in names:
            report.error(f"two outputs have name = {show(output.name)}; rename one")
        names.add(output.name)


def _check_limits(outputs: list[Output], report: Report) -> None:
    leds = sum(output.leds for output in outputs)
    if leds > MAX_TOTAL_LEDS:
        report.error(f"{leds:,} LEDs are more than the limit of {MAX_TOTAL_LEDS:,}; use several bridges")
        return
    segments = [segment for output in outputs for segment in output.segments]
    if sum(segment.input_pixels for segment in segments) > MAX_TOTAL_LEDS:
        report.error(f"the maps span more than the limit of {MAX_TOTAL_LEDS:,} input pixels; lower their entries")
        return
    if len({segment.gamma for segment in segments}) > MAX_GAMMAS:
        report.error(f"more than the limit of {MAX_GAMMAS} different gamma values; let segments share some")
    universes: set[tuple[Protocol, int]] = set()
    for segment in segments:
        for protocol, address in segment.addresses.items():
            if protocol != "ddp":
                last = min(segment.locate(protocol, segment.channels - 1)[0], address.universe + MAX_UNIVERSES)
                universes.update((protocol, number) for number in range(address.universe, last + 1))
                universes.add((protocol, (address.dimmer or (last,))[0]))
        if len(universes) > MAX_UNIVERSES:
            report.error(f"more than the limit of {MAX_UNIVERSES} universes; use DDP, or several bridges")
            return
