"""The XML of a show file, within limits, and its attributes as checked values."""

import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from bridge.common.errors import UserError
from bridge.common.tables import Report, show

MAX_FILE_BYTES = 64 * 2**20
MAX_TAGS = 500_000
MAX_ATTRIBUTES = 2_000_000
MAX_NUMBER = 2**31 - 1

_MAX_TEXT = 500
_SAVE_AGAIN = "save the show again in xLights, or take the file from the show's Backup folder"
_WANTED = {"Controller", "network", "e131sync", "models", "model", "ControllerConnection"}
# A DOCTYPE without [declarations] says nothing. Many real shows have one.
_PROLOGUE = re.compile(r"(?is)(?:\s*+(?:<\?xml\s[^>]{0,200}>|<!doctype\s[^>\[]{0,500}>|<!--.{0,2000}?-->)){1,10}")
_WHOLE = re.compile(r"[-+]?[0-9]{1,100}")
_DECIMAL = re.compile(r"[-+]?([0-9]{1,20}(\.[0-9]{0,20})?|\.[0-9]{1,20})")


@dataclass(frozen=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]


@dataclass(frozen=True)
class Fields:
    """Reads attributes. Of several names the first that is set counts; a wrong value goes to the report."""

    element: Element
    report: Report

    def text(self, *names: str) -> str:
        return self._first(names)[1][:_MAX_TEXT]

    def long_text(self, name: str) -> str:
        return self._first((name,))[1]

    def whole(self, *names: str, default: int = 0, low: int = 0) -> int:
        name, text = self._first(names)
        if not text:
            return default
        if _WHOLE.fullmatch(text) and low <= int(text) <= MAX_NUMBER:
            return int(text)
        self.refuse(name, f"use a whole number from {low} to {MAX_NUMBER:,}")
        return default

    def decimal(self, *names: str) -> float | None:
        name, text = self._first(names)
        if _DECIMAL.fullmatch(text):
            return float(text)
        if text:
            self.refuse(name, "use a number, with a point for decimals (2.2)")
        return None

    def switch(self, *names: str) -> bool:
        name, text = self._first(names)
        if text.lower() not in ("", "0", "1", "false", "true"):
            self.refuse(name, "use 0 or 1")
        return text.lower() in ("1", "true")

    def refuse(self, name: str, remedy: str) -> None:
        self.report.error(f"{name}={show(self.text(name))} on line {self.element.line} is not valid; {remedy}")

    def _first(self, names: tuple[str, ...]) -> tuple[str, str]:
        for name in names:
            if text := self.element.attributes.get(name, "").strip():
                return name, text
        return names[0], ""


class _Builder:
    """Keeps the few elements that describe the patch, each with its line."""

    def __init__(self) -> None:
        self.parser = DefusedXMLParser(target=self, forbid_dtd=True)
        self.top = Element("", {}, 0)
        self._open = [self.top]
        self._skipped = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._skipped or (self.top.children and tag not in _WANTED) or len(self._open) > 4:
            self._skipped += 1
            return
        element = Element(tag, attributes, self.parser.parser.CurrentLineNumber)
        self._open[-1].children.append(element)
        self._open.append(element)

    def end(self, tag: str) -> None:
        if self._skipped:
            self._skipped -= 1
        else:
            self._open.pop()


def parse_document(content: str, origin: str, root_tag: str) -> Element:
    if not content.strip():
        raise UserError(f"{origin}: the file is empty; {_SAVE_AGAIN}")
    if content.count("<") > MAX_TAGS or content.count("=") > MAX_ATTRIBUTES:
        raise UserError(
            f"{origin}: more than the limit of {MAX_TAGS:,} tags or {MAX_ATTRIBUTES:,} attributes; "
            "is it the right file?"
        )
    # The text is decoded already, and xLights itself accepts blank lines before the declaration.
    if prologue := _PROLOGUE.match(content):
        content = "\n" * prologue[0].count("\n") + content[prologue.end() :]
    builder = _Builder()
    try:
        builder.parser.feed(content)
        builder.parser.close()
    except DefusedXmlException:
        raise UserError(
            f"{origin}: has a DOCTYPE or entity declaration that defines things, which xLights never writes; remove it"
        ) from None
    except ParseError as error:
        raise UserError(
            f"{origin}: line {error.position[0]}: not valid XML ({ErrorString(error.code)}); {_SAVE_AGAIN}"
        ) from None
    except UnicodeError:
        raise UserError(f"{origin}: holds broken characters; save it again as UTF-8") from None
    root = builder.top.children[0]
    if root.tag != root_tag:
        raise UserError(f"{origin}: starts with <{root.tag[:40]}>, not <{root_tag}>; is it the right file?")
    return root
