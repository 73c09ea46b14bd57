"""Test patterns and blackout: who may ask for them, and what a request does. docs/status-page.md has the format."""

import hmac
from collections.abc import Mapping
from http import HTTPStatus
from typing import Annotated, TypeVar

import msgspec

from bridge.engine.canvas import Canvas, Takeover
from bridge.pixels.patterns import Rgb
from bridge.text import printable

MAX_SECONDS = 3600

# A quarter of full, since few supplies are sized for full white. Only patterns that follow their colour are offered.
_LEVEL = 63
_LOOKS: dict[str, tuple[str, Rgb]] = {
    "red": ("solid", (_LEVEL, 0, 0)),
    "green": ("solid", (0, _LEVEL, 0)),
    "blue": ("solid", (0, 0, _LEVEL)),
    "white": ("solid", (_LEVEL, _LEVEL, _LEVEL)),
    "chase": ("chase", (_LEVEL, _LEVEL, _LEVEL)),
    "blackout": ("solid", (0, 0, 0)),
}
_NAMES = {look: name for name, look in _LOOKS.items()}


class RefusedError(Exception):
    """The client's doing. The text says what to change."""

    def __init__(self, status: HTTPStatus, text: str) -> None:
        self.status, self.text = status, printable(text, 400)


class _Release(msgspec.Struct, forbid_unknown_fields=True):
    output: str | None = None


class _TakeOver(msgspec.Struct, forbid_unknown_fields=True):
    pattern: str
    output: str | None = None
    seconds: Annotated[float, msgspec.Meta(gt=0, le=MAX_SECONDS)] = 30


_Body = TypeVar("_Body", _Release, _TakeOver)


def authorise(token: str | None, authorization: str) -> None:
    if token is None:
        raise RefusedError(HTTPStatus.FORBIDDEN, "this bridge is read-only; set token under [http] and reload")
    scheme, _, offered = authorization.partition(" ")
    # HTTP drops the spaces around a header's value.
    matches = hmac.compare_digest(offered.strip().encode(errors="surrogateescape"), token.strip().encode())
    if not matches or scheme.lower() != "bearer":
        raise RefusedError(
            HTTPStatus.UNAUTHORIZED, 'the token is missing or wrong; send "Authorization: Bearer" and the [http] token'
        )


def take_over(canvases: Mapping[str, Canvas], body: bytes, now: float) -> str:
    """Returns what it did, for the log."""
    wish = _parse(body, _TakeOver, '{"pattern": "white", "output": "roof", "seconds": 30}')
    if wish.pattern not in _LOOKS:
        raise RefusedError(HTTPStatus.BAD_REQUEST, f"the pattern is not known; use one of {', '.join(_LOOKS)}")
    for canvas in _chosen(canvases, wish.output):
        canvas.take_over(Takeover(*_LOOKS[wish.pattern], now, now + wish.seconds), now)
    return f"{_title(wish.output)}: {wish.pattern} for {wish.seconds:g} s"


def release(canvases: Mapping[str, Canvas], body: bytes, now: float) -> str:
    """Returns what it did, for the log."""
    wish = _parse(body or b"{}", _Release, '{"output": "roof"}')
    for canvas in _chosen(canvases, wish.output):
        if canvas.takeover:
            canvas.take_over(None, now)
    return f"{_title(wish.output)}: handed back"


def pattern_name(takeover: Takeover) -> str:
    return _NAMES.get((takeover.pattern, takeover.colour), takeover.pattern)


def _parse(body: bytes, kind: type[_Body], example: str) -> _Body:
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeError) as error:
        text = f"the body is not valid ({printable(str(error))}); send JSON like {example}"
        raise RefusedError(HTTPStatus.BAD_REQUEST, text) from None


def _chosen(canvases: Mapping[str, Canvas], name: str | None) -> list[Canvas]:
    if name is None:
        return list(canvases.values())
    if name not in canvases:
        raise RefusedError(HTTPStatus.NOT_FOUND, f'no output is named "{name}"; use one of {", ".join(canvases)}')
    return [canvases[name]]


def _title(name: str | None) -> str:
    return "all outputs" if name is None else f'output "{name}"'
