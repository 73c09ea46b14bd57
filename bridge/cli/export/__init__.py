"""pixelbridge export: files for other programs. Each format is a module like a command's."""

import argparse

from bridge.cli.export import monitoring, qlcplus, systemd

_FORMATS = {
    "qlcplus": (qlcplus, "a QLC+ workspace that is patched to the bridge"),
    "systemd": (systemd, "the unit and its companions, for this installation"),
    "monitoring": (monitoring, "Prometheus's and Grafana's files, and a compose.yaml that starts both"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    formats = parser.add_subparsers(title="formats", dest="format", required=True)
    for name, (module, summary) in _FORMATS.items():
        own = formats.add_parser(name, help=summary, description=f"Write {summary}.")
        module.add_arguments(own)
        own.set_defaults(parser=own)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "\n".join(own.format_help() for own in formats.choices.values())


def format_first(words: list[str]) -> list[str]:
    """The format may be named after its flags, and argparse wants it before them."""
    for index, word in enumerate(words):
        if word in _FORMATS and words[index - 1 : index] not in (["-o"], ["--output"]):
            return [word, *words[:index], *words[index + 1 :]]
    return words


def run(args: argparse.Namespace) -> int:
    status: int = _FORMATS[args.format][0].run(args)
    return status
