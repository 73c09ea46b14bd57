"""A show's two files to a config's text. The command line and the status page both start here."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from bridge.boards import Board, detect_board, is_board_file, load_board
from bridge.boards.hats import find_hat
from bridge.chips.catalogue import is_profile_file, load_profile
from bridge.common.errors import UserError
from bridge.common.files import MAX_TOML_BYTES, decode_text, parse_toml
from bridge.common.tables import Report, Table, show
from bridge.common.text import counted, some_of
from bridge.config.buses import on_this_machine
from bridge.config.lanes import lane_of
from bridge.config.load import read_config
from bridge.config.names import without_controls
from bridge.consoles.xlights.channels import place_models
from bridge.consoles.xlights.chips import Chip
from bridge.consoles.xlights.choices import NONE, Choices, recall
from bridge.consoles.xlights.config_text import config_text, heading
from bridge.consoles.xlights.controllers import Controller, Networks, choose_controller, read_networks, shared_addresses
from bridge.consoles.xlights.convert import Strip, controller_notes, find_strips, output_table
from bridge.consoles.xlights.devices import Devices
from bridge.consoles.xlights.document import MAX_FILE_BYTES, Element, parse_document
from bridge.consoles.xlights.lanes import hat_lanes
from bridge.consoles.xlights.models import NO_CONTROLLER, Model, read_models
from bridge.consoles.xlights.notes import model_notes, port_notes
from bridge.consoles.xlights.ports import lay_out, own_models, pixels_meant
from bridge.consoles.xlights.segments import config_name, lit_nodes
from bridge.consoles.xlights.update import Existing, names_to_remember
from bridge.consoles.xlights.wording import CONTROLS, FLAGS, Wording
from bridge.model import VIRTUAL
from bridge.protocols import UNIVERSES

NETWORKS = "xlights_networks.xml"
MODELS = "xlights_rgbeffects.xml"

_MAX_CONTROLLERS_LISTED = 200
_RESULT = "the imported config"


class Options(NamedTuple):
    """The command's flags, or the page's controls. What is left out comes from the current config, if there is one."""

    chip: str | None = None
    board: str | None = None
    ports: str | None = None
    chain: tuple[str, ...] = ()
    every_note: bool = False
    origins: tuple[str, str] = (NETWORKS, MODELS)  # the two files' names in messages
    dpi: bool = False  # put the ports on lanes
    hat: str | None = None  # the same, in a HAT's port order
    on_page: bool = False

    @property
    def wants_lanes(self) -> bool:
        return self.dpi or (self.hat or NONE).lower() != NONE

    @property
    def words(self) -> Wording:
        return CONTROLS if self.on_page else FLAGS


class Imported(NamedTuple):
    text: str
    notes: list[str]  # all that was assumed or left out
    pixels: int  # that have a device
    pixels_meant: int
    pixels_dark: int  # that are in the config, but on a virtual strip

    @property
    def summary(self) -> str:
        text = f"{self.pixels:,} of {counted(self.pixels_meant, 'pixel')} imported"
        if not self.pixels_dark:
            return text
        return f"{text} to a bus or lane; {self.pixels_dark:,} went to virtual outputs, dark until they get a device"


class Offer(NamedTuple):
    name: str
    description: str
    importable: bool


class _Show(NamedTuple):
    networks: Networks
    models: list[Model]
    warnings: list[str]


def list_controllers(networks: bytes, models: bytes) -> list[Offer]:
    files = _read_show(networks, models, (NETWORKS, MODELS))
    placed, offers = place_models(files.models, files.networks), []
    shared = [each for each in shared_addresses(files.networks.controllers) if len(each.members) > 1]
    addresses = {each.name for each in shared}
    single = [each for each in files.networks.controllers if each.name not in addresses]
    for controller in (shared + single)[:_MAX_CONTROLLERS_LISTED]:
        ports = lay_out(own_models(placed, controller, files.networks), placed, controller, files.networks)
        pixels = sum(run.nodes for runs in ports.values() for run in runs if run.model.order)
        load = f"{counted(pixels, 'pixel')} on {counted(len(ports), 'port')}" if pixels else "no pixel model is on it"
        load = load if controller.protocol else "it does not use Art-Net, sACN or DDP"
        if controller.joined:
            load += f", as one bridge for {some_of(show(member.name) for member in controller.joined)}"
        offers.append(Offer(controller.name, f"{controller.facts}: {load}", bool(controller.protocol and pixels)))
    return offers


def import_show(
    networks: bytes,
    models: bytes,
    controller: str | None = None,
    current: str | None = None,
    path: Path = Path(_RESULT),
    options: Options = Options(),  # noqa: B008
) -> Imported:
    """With `current`, the text of the config at `path`, the result is that text brought up to date."""
    files, existing = _read_show(networks, models, options.origins), Existing(current or "", str(path))
    chosen, choices = _choose(files.networks, controller, recall(current or ""), options)
    board = _board(options.board, existing.table, path.parent)
    strips, own, placed = find_strips(files.networks, chosen, files.models, choices, options.origins[1], options.words)
    kept = existing.match(strips, choices)
    outputs: dict[str, Table] = {}
    for strip in strips:
        chip = _chip(options.chip, strip, kept.get(strip.name, {}), path.parent, files.warnings)
        if output := output_table(strip, chosen, chip, options.words):
            outputs[strip.name] = output
    if not outputs:
        raise UserError(f"{options.origins[1]}: {_why_nothing(own, chosen)}", *model_notes(own, options.every_note))
    report = Report(f"controller {show(chosen.name)}")
    controller_notes(chosen, files.networks, report)
    port_notes(strips, report)

    names = {name: _loaded_name(kept.get(name, output)) for name, output in outputs.items()}
    devices = Devices(board, path.parent, names, report, options.words)
    present = {name: kept[name]["device"] for name in outputs if existing.has_device(kept.get(name))}
    in_use = existing.devices_in_use(kept, outputs, choices)
    hat = _hat_lanes([strip for strip in strips if strip.name in outputs], choices, board, options)
    _assign(devices, outputs, present, in_use, hat, options)

    top = _top(chosen, files.networks, options, board)
    body = (
        existing.updated(top, outputs, kept, choices, report) if existing.table else config_text(top, outputs.values())
    )
    chained = {names[strip.name] for strip in strips if len(strip.ports) > 1 and strip.name in outputs}
    _check_size(body)
    config = read_config(parse_toml(body, _RESULT), path, board, Report(_RESULT))
    devices.state_rates(config, chained)
    notes = report.warnings + model_notes(own, options.every_note)
    choices = choices._replace(outputs=names_to_remember(outputs, kept))
    text = existing.under_heading(heading(str(chosen), notes, choices), body)
    _check_size(text)

    pixels = _count_pixels(outputs.values())
    virtual = {output.name for output in config.outputs if output.device == VIRTUAL}
    dark = _count_pixels(output for name, output in outputs.items() if names[name] in virtual)
    meant = sum(pixels_meant(model, placed[model], chosen, files.networks) for model in own)
    return Imported(text, list(dict.fromkeys(files.warnings)) + notes, pixels - dark, max(meant, pixels), dark)


def _why_nothing(own: list[Model], controller: Controller) -> str:
    if any(model.order and model.controller != NO_CONTROLLER for model in own):
        return f"no model on controller {controller} can be imported, for these reasons:"
    return f"no pixel model is on controller {controller}; assign some to it on xLights' Layout tab"


def _hat_lanes(strips: list[Strip], choices: Choices, board: Board, options: Options) -> dict[str, int] | None:
    """None without a HAT. Refuses a board that cannot do what was asked."""
    if options.wants_lanes and not board.lanes:
        if board.name == "generic":
            raise UserError(f"lanes need a Raspberry Pi; name yours with {options.words.board}, such as pi4")
        raise UserError(f"a {board.title} has no DPI pins for lanes; import without them, or use a Raspberry Pi")
    if not (choices.hat and board.lanes):
        return None
    ports = {strip.name: strip.first_port.number for strip in strips}
    return hat_lanes(ports, find_hat(choices.hat).gpios(board), rearranged=bool(choices.ports or choices.chain))


def _assign(
    devices: Devices,
    outputs: dict[str, Table],
    present: dict[str, object],
    in_use: list[str],
    hat: dict[str, int] | None,
    options: Options,
) -> None:
    """`present` holds the devices that outputs have already. They stay, unless lanes are asked for now."""
    new = [output for name, output in outputs.items() if name not in present]
    if options.wants_lanes:
        refusals = devices.lane_refusals(list(outputs.values()))
        if len(refusals) == len(outputs):
            raise UserError(f"no port can be on a lane, because {next(iter(refusals.values()))}; import without lanes")
        stays = {name for name, device in present.items() if name in refusals or (hat is None and lane_of(str(device)))}
        new = [output for name, output in outputs.items() if name not in stays]
        in_use = [device for device in in_use if device not in (present[name] for name in present.keys() - stays)]
    elif hat is None and not any(map(lane_of, in_use)):
        devices.assign_buses(new, in_use)
        return
    devices.assign_lanes(new, in_use, hat)


def _loaded_name(output: Table) -> str:
    return without_controls(str(output.get("name")).strip())


def _count_pixels(outputs: Iterable[Table]) -> int:
    return sum(lit_nodes(segment) for output in outputs for segment in output["segment"])


def _read_show(networks: bytes, models: bytes, origins: tuple[str, str]) -> _Show:
    warnings: list[str] = []

    def read(data: bytes, origin: str, root_tag: str) -> Element:
        text = decode_text(data, origin, MAX_FILE_BYTES)
        warnings.extend(text.warnings)
        return parse_document(text.content, origin, root_tag)

    return _Show(
        read_networks(read(networks, origins[0], "Networks"), Report(origins[0])),
        read_models(read(models, origins[1], "xrgb"), origins[1]),
        warnings,
    )


def _choose(networks: Networks, wanted: str | None, last: Choices, options: Options) -> tuple[Controller, Choices]:
    """The last import's choices hold while the controller is the same."""
    known = any(last.controller in (controller.name, controller.address) for controller in networks.controllers)
    wanted = last.controller if known and wanted is None else wanted
    chosen = choose_controller(networks.controllers, wanted, options.origins[0], options.words)
    if known and chosen.name != last.controller:
        last = Choices(outputs=last.outputs)
    hat = None if (options.hat or "").lower() == NONE else options.hat or last.hat
    return chosen, Choices(chosen.name, options.ports or last.ports, options.chain or last.chain, last.outputs, hat)


def _board(given: str | None, current: Table, folder: Path) -> Board:
    name, detected = given or current.get("board"), detect_board()
    if not isinstance(name, str):
        return detected
    return on_this_machine(load_board(name, Path() if given else folder), detected)


def _chip(given: str | None, strip: Strip, kept: Table, folder: Path, warnings: list[str]) -> Chip | None:
    if given is not None:
        profile = load_profile(given, Path(), warnings)
        return Chip(_absolute(given) if is_profile_file(given) else profile.name, profile)
    if not isinstance(kept.get("chip"), str):
        return None
    profile = load_profile(kept["chip"], folder, warnings)
    for run in strip.runs:
        if run.model.order != "W" and not set(run.model.order) <= set(profile.order):
            raise UserError(
                f"output {show(kept.get('name'))} has chip = {show(kept['chip'])}, which lacks colours for the "
                f"{run.model.order} of model {show(run.model.name)}; change the chip, or the model's String Type"
            )
    return Chip(kept["chip"], profile)


def _absolute(path: str) -> str:
    """A relative path would be read from wherever the config ends up."""
    return str(Path(path).absolute())


def _top(controller: Controller, networks: Networks, options: Options, board: Board) -> Table:
    top: Table = {"name": config_name(controller.members[0].name)}
    if options.board:
        top["board"] = _absolute(options.board) if is_board_file(options.board) else board.name
    if any(member.protocol == "sacn" for member in controller.members) and networks.sync_universe in UNIVERSES["sacn"]:
        top["network"] = {"sync_universe": networks.sync_universe}
    return top


def _check_size(text: str) -> None:
    if len(text.encode()) > MAX_TOML_BYTES:
        raise UserError(
            f"{_RESULT} is larger than the limit of {MAX_TOML_BYTES // 2**20} MiB; "
            "spread the models over more controllers"
        )
