"""A name from the config, made fit for every terminal, log, label and packet that will show it."""

import re

from bridge.common.tables import Report

# Controls, line breaks and changes of writing direction. Other invisible characters are part of people's spelling.
_STEERING = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def without_controls(text: str) -> str:
    return _STEERING.sub(lambda match: ascii(match[0])[1:-1], text)


def read_name(typed: str | None, report: Report) -> str:
    name = without_controls(typed or "")
    if typed and name != typed:
        report.warn(f"name has a control character, so it is shown as {name}; remove it", topic="name")
    return name
