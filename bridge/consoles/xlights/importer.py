"""A show's two files to a config's text. The command line and the status page both start here."""

from pathlib import Path
from typing import NamedTuple

from bridge.boards import Board, detect_board, is_board_file, load_board
from bridge.chips.catalogue import is_profile_file, load_profile
from bridge.common.errors import UserError
from bridge.common.files import MAX_TOML_BYTES, decode_text, parse_toml
from bridge.common.tables import Report, Table, show
from bridge.common.text import counted
from bridge.config.buses import on_this_machine
from bridge.config.load import read_config
from bridge.consoles.xlights.channels import place_models
from bridge.consoles.xlights.chips import Chip
from bridge.consoles.xlights.choices import Choices, recall
from bridge.consoles.xlights.config_text import config_text, heading
from bridge.consoles.xlights.controllers import Controller, Networks, choose_controller, read_networks
from bridge.consoles.xlights.convert import Strip, controller_notes, find_strips, output_table
from bridge.consoles.xlights.devices import assign_devices
from bridge.consoles.xlights.document import MAX_FILE_BYTES, Element, parse_document
from bridge.consoles.xlights.models import Model, read_models
from bridge.consoles.xlights.notes import model_notes, port_notes
from bridge.consoles.xlights.ports import lay_out, own_models, pixels_meant
from bridge.consoles.xlights.segments import config_name, lit_nodes
from bridge.consoles.xlights.update import Existing, names_to_remember
from bridge.protocols import UNIVERSES

NETWORKS = "xlights_networks.xml"
MODELS = "xlights_rgbeffects.xml"

_MAX_CONTROLLERS_LISTED = 200
_RESULT = "the imported config"


class Options(NamedTuple):
    """The command's flags. What is left out comes from the current config, if there is one."""

    chip: str | None = None
    board: str | None = None
    ports: str | None = None
    chain: tuple[str, ...] = ()
    every_note: bool = False
    origins: tuple[str, str] = (NETWORKS, MODELS)  # the two files' names in messages


class Imported(NamedTuple):
    text: str
    notes: list[str]  # all that was assumed or left out
    pixels: int
    pixels_meant: int

    @property
    def summary(self) -> str:
        return f"{self.pixels:,} of {counted(self.pixels_meant, 'pixel')} imported"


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
    for controller in files.networks.controllers[:_MAX_CONTROLLERS_LISTED]:
        ports = lay_out(own_models(placed, controller, files.networks), placed, controller, files.networks)
        pixels = sum(run.nodes for runs in ports.values() for run in runs if run.model.order)
        load = f"{counted(pixels, 'pixel')} on {counted(len(ports), 'port')}" if pixels else "no pixel model is on it"
        load = load if controller.protocol else "it does not use Art-Net, sACN or DDP"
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
    strips, own, placed = find_strips(files.networks, chosen, files.models, choices, options.origins[1])
    kept = existing.match(strips, choices)
    outputs: dict[str, Table] = {}
    for strip in strips:
        chip = _chip(options.chip, strip, kept.get(strip.name, {}), path.parent, files.warnings)
        if output := output_table(strip, chosen, chip):
            outputs[strip.name] = output
    if not outputs:
        raise UserError(
            f"{options.origins[1]}: no pixel model is on controller {chosen}; assign some to it on xLights' Layout tab",
            *model_notes(own, options.every_note),
        )
    report = Report(f"controller {show(chosen.name)}")
    controller_notes(chosen, files.networks, report)
    port_notes(strips, report)
    new = [output for name, output in outputs.items() if not existing.has_device(kept.get(name))]
    assign_devices(new, existing.devices_in_use(kept, outputs, choices), board, path.parent, report)
    top = _top(chosen, files.networks, options, board)
    body = (
        existing.updated(top, outputs, kept, choices, report) if existing.table else config_text(top, outputs.values())
    )
    notes = report.warnings + model_notes(own, options.every_note)
    names = names_to_remember(outputs, kept)
    text = existing.under_heading(heading(str(chosen), notes, choices._replace(outputs=names)), body)
    _check_result(text, path, board)
    pixels = sum(lit_nodes(segment) for output in outputs.values() for segment in output["segment"])
    meant = sum(pixels_meant(model, placed[model], chosen, files.networks) for model in own)
    return Imported(text, list(dict.fromkeys(files.warnings)) + notes, pixels, max(meant, pixels))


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
    known = any(controller.name == last.controller for controller in networks.controllers)
    chosen = choose_controller(
        networks.controllers, last.controller if known and wanted is None else wanted, options.origins[0]
    )
    if known and chosen.name != last.controller:
        last = Choices(outputs=last.outputs)
    return chosen, Choices(chosen.name, options.ports or last.ports, options.chain or last.chain, last.outputs)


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
    top: Table = {"name": config_name(controller.name)}
    if options.board:
        top["board"] = _absolute(options.board) if is_board_file(options.board) else board.name
    if controller.protocol == "sacn" and networks.sync_universe in UNIVERSES["sacn"]:
        top["network"] = {"sync_universe": networks.sync_universe}
    return top


def _check_result(text: str, path: Path, board: Board) -> None:
    if len(text.encode()) > MAX_TOML_BYTES:
        raise UserError(
            f"{_RESULT} is larger than the limit of {MAX_TOML_BYTES // 2**20} MiB; "
            "spread the models over more controllers"
        )
    read_config(parse_toml(text, _RESULT), path, board, Report(_RESULT))
