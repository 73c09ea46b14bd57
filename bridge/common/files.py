"""The one place that reads users' files, in whatever encoding their editor chose, and that stores them.

A stored file is written as a hidden draft, and gets its name in `commit_draft`. Nothing else may rename or sync one.
"""

import codecs
import contextlib
import errno
import glob
import os
import re
import stat
import tomllib
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from bridge.common.errors import UserError

MAX_TOML_BYTES = 2 * 2**20
MAX_SYNTAX_ERRORS = 10

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]{1,40})["']""")

# Slips that TOML's own message does not explain. Matched against a line with its strings emptied.
_SLIPS = (
    (r"=\s*\d{1,2}:\d\d\s*$|=\s*\d\d?-\d\d?\s*(\.\.|$)", 'a time or date without quotes; put it in "quotes"'),
    (r"[\u201c\u201d\u201e\u2018\u2019\u00ab\u00bb]", 'curly quotes; retype them as straight ones (")'),
    (r"=\s*[-+]?\d+,\d", "a comma in a number; write decimals with a point (2.2) and thousands plain (1000)"),
    (r"[\u00a0\u2000-\u200b\u202f\u3000\ufeff]", "a no-break or invisible space; retype the spaces"),
    (r"=\s*[\u2010-\u2015\u2212]", "a typographic dash; retype it as a hyphen (-)"),
    (r"(?i)=\s*(true|false|yes|no|on|off)\s*$", "a switch is written true or false, in lower case"),
    (r"=\s*[\d.]+\s*%", "a percentage; write a share from 0 to 1, such as 0.5 for 50%"),
    (r"=\s*[\d.]+\s*[^\W\d_]{1,7}\s*($|[,}])", "a number with a unit; give the number alone, in the key's own unit"),
    (r"=\s*(\.\d|\d+\.\s*$)", "a decimal point needs a digit on each side, as in 0.5"),
    (r"\{[^=]*:", "a colon inside { }; write { key = value }"),
    (r"\{.*=\s*\d+[\s;]+\w+\s*=", "a comma is missing between the keys inside { }"),
    (r"=\s*0\d", "a number with a leading zero; leave the zero out"),
    (r"=\s*(?!true|false)[^\W\d]|=\s*\.?/|=\s*\d+\.\d+\.", 'text without quotes; put it in "quotes"'),
    (r"^\s*[\w-]+\s*:", "a colon after the key; write key = value"),
    (r"^\s*```", "a code fence from a web page; remove the line"),
    (r"^\s*(;|//)", "a comment must start with #"),
)
_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.){0,2000}+"|'[^'\n]*+'|#.*""")
_ONE_KEY = re.compile(r"[^=]*=(?!.*(?:[\[{]|\"{3}|'{3}))|.*[\]}]\s*$|\s*(;|//|```|[\w-]+\s*:)")
# Parsing time grows with the square of a dotted key's length.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){40}""")


class SlipsError(UserError):
    """Some lines are not TOML. `rest` is what the others hold, so that their faults can be told too."""

    def __init__(self, problems: list[str], rest: dict[str, Any]) -> None:
        super().__init__(*problems)
        self.rest = rest


class Text(NamedTuple):
    content: str
    warnings: list[str]


class Toml(NamedTuple):
    table: dict[str, Any]
    warnings: list[str]


def read_text(path: Path, max_bytes: int) -> Text:
    """The file's text with plain newlines and composed accents."""
    return decode_text(read_bytes(path, max_bytes), str(path), max_bytes)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """One byte more than `max_bytes` of a larger file, which decode_text then refuses."""
    try:
        if path.is_dir():
            raise UserError(f"{path}: this is a folder; name a file")
        with path.open("rb") as file:
            return file.read(max_bytes + 1)
    except FileNotFoundError:
        raise UserError(f"{path}: no such file; check the path") from None
    except PermissionError as error:
        raise UserError(f"{path}: cannot be read ({error.strerror}); check its owner, or use sudo") from None
    except OSError as error:
        raise UserError(f"{path}: cannot be read ({error.strerror}); check the path and its owner") from None
    except ValueError:
        raise UserError(f"{path}: not a usable file name; check the path") from None


def decode_text(data: bytes, path: str, max_bytes: int) -> Text:
    """As read_text, for a file that came another way. `path` names it in messages."""
    if len(data) > max_bytes:
        raise UserError(f"{path}: larger than the limit of {max_bytes // 2**20} MiB; is it the right file?")
    content, warnings = _decode(path, data)
    content = content.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return Text(unicodedata.normalize("NFC", content), warnings)


def _decode(path: str, data: bytes) -> Text:
    encoding = _marked_encoding(data)
    try:
        return Text(data.decode(encoding or "utf-8"), [])
    except (UnicodeError, LookupError):
        if encoding not in (None, "utf-8"):
            raise UserError(f"{path}: not valid {encoding} text; save it again as UTF-8") from None
    try:
        # Only the bytes that are not UTF-8: a line pasted from another editor must not spoil the rest.
        escaped = data.decode(errors="surrogateescape")
        content = _NOT_UTF8.sub(lambda run: run[0].encode(errors="surrogateescape").decode("cp1252"), escaped)
    except UnicodeError:
        raise UserError(f"{path}: not text in a known encoding; save it as UTF-8") from None
    return Text(content, [f"{path}: not UTF-8, so read as Windows-1252; if names look wrong, save it as UTF-8"])


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[1:2] == b"\0":
        return "utf-16-le"
    if data[:1] == b"\0":
        return "utf-16-be"
    declared = _DECLARED.match(data)
    name = declared[1].decode().lower() if declared else "utf"
    # A declaration that is readable as ASCII cannot be UTF-16, whatever it says.
    return None if name.startswith("utf") else name


def read_toml(path: Path) -> Toml:
    content, warnings = read_text(path, MAX_TOML_BYTES)
    return Toml(parse_toml(content, str(path)), warnings)


def parse_toml(content: str, origin: str) -> dict[str, Any]:
    """Reports every line that is wrong by itself, by setting it aside and parsing again."""
    if _DEEP_KEY.search(_STRING_OR_COMMENT.sub('""', content)):
        raise UserError(f"{origin}: a key with more than 40 dotted parts; is it the right file?")
    lines = content.split("\n")
    problems: list[str] = []
    while len(problems) < MAX_SYNTAX_ERRORS:
        try:
            table = tomllib.loads("\n".join(lines) + "\n")
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"at line (\d+)", str(error))
            number = min(int(place[1]), len(lines)) if place else len(content.rstrip().split("\n"))
            line = lines[number - 1][:500]
            quoted = re.sub(r"(?i)(token).+", r"\1 ...", line.strip())[:80]  # a secret stays out of the log
            problems.append(f"{origin}: line {number}: {_explain(line, error)}: {quoted}")
            if not place or line.lstrip().startswith("[") or not _ONE_KEY.match(line):
                break
            lines[number - 1] = ""
        except (RecursionError, ValueError):
            raise UserError(f"{origin}: nested too deeply, or holds an absurd number; check it") from None
        else:
            if not problems:
                return table
            raise SlipsError(problems, table)
    raise UserError(*problems)


def _explain(line: str, error: tomllib.TOMLDecodeError) -> str:
    bare = _STRING_OR_COMMENT.sub("", line)
    cause = str(error).partition(" (at ")[0]
    if cause.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        return "this is given twice; remove one, or write [[output]] with two brackets for each output"
    if re.search(r"=\s*#[0-9a-fA-F]{6}\b", line):
        return 'a colour needs "quotes", or its # starts a comment'
    if line.partition("#")[0].rstrip().endswith("="):
        return "the value is missing; give one, or remove the line"
    if "\\" in line and ("scape" in cause or "hex" in cause):
        return "a backslash inside \"quotes\"; use / or 'single quotes'"
    for pattern, explanation in _SLIPS:
        if re.search(pattern, bare):
            return explanation
    if bare.count('"') == 1:
        return "a quote is not closed"
    return f"not valid TOML ({cause.lower()}); lines have the form key = value"


def write_new(path: Path, content: str, mode: int = 0o666) -> None:
    """Never replaces a file, and leaves no half-written one behind."""
    try:
        write_durably(path, content.encode(), mode=mode, replace=False)
    except FileExistsError:
        raise UserError(f"{path}: exists already and was left as it is; choose another name") from None
    except OSError as error:
        raise UserError(f"{path}: cannot be created ({error.strerror}); choose another place") from None


def replace_text(path: Path, content: str) -> Path:
    """Returns the backup."""
    path = path.resolve()
    backup = path.with_name(f"{path.name}.bak")
    try:
        write_durably(backup, path.read_bytes(), like=path.stat())
        write_durably(path, content.encode(), like=path.stat())
    except OSError as error:
        remedy = "use sudo" if isinstance(error, PermissionError) else "is the disk full or read-only?"
        raise UserError(f"{path}: cannot be changed ({error.strerror}) and was left as it is; {remedy}") from None
    return backup


def write_durably(
    path: Path, data: bytes, *, mode: int = 0o666, like: os.stat_result | None = None, replace: bool = True
) -> None:
    """When this returns, the file is on the disk. After an OSError or a power cut it is as it was, or new and whole.

    It takes the owner and mode of `like`, or else of the file that it replaces. A link stays a link.
    """
    if not replace:
        _refuse_to_replace(path)
    path = Path(os.path.realpath(path))
    with contextlib.suppress(FileNotFoundError):
        like = like or path.stat()
    prefix = f".{path.name[:50]}.draft-"
    _remove_abandoned_drafts(path.parent, prefix)
    draft = path.parent / f"{prefix}{os.getpid()}"
    try:
        write_draft(draft, data, like, mode)
        commit_draft(draft, path, replace=replace)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_draft(draft: Path, data: bytes, like: os.stat_result | None, mode: int = 0o600) -> None:
    """The slow half of write_durably, for a caller that has something to do between the halves."""
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if like else mode), "wb") as file:
        if like:
            _copy_owner_and_mode(file.fileno(), like)
        file.write(data)
        file.flush()
        sync_file(file.fileno())


def commit_draft(draft: Path, path: Path, *, replace: bool = True, check: Callable[[], None] = lambda: None) -> None:
    """Gives a finished file its name, for good. After an error the draft and `path` are as they were.

    `check` may raise. It runs after the wait for the disk, which can be long, and just before the rename.
    """
    _sync(draft)
    check()
    if not replace:
        _refuse_to_replace(path)
    draft.replace(path)
    with contextlib.suppress(OSError):  # the file is in place, and some file systems cannot sync a folder
        _sync(path.parent)


def sync_file(descriptor: int) -> None:
    """By itself, only for a file that grows in place, as a recording does."""
    os.fsync(descriptor)


def remove_durably(path: Path) -> None:
    path.unlink()
    with contextlib.suppress(OSError):
        _sync(path.parent)


def _copy_owner_and_mode(descriptor: int, like: os.stat_result) -> None:
    """As far as it can: only root may give a file away, and FAT has neither owners nor modes."""
    own = os.fstat(descriptor)
    # The unit's filter refuses chown, so it is not called in vain.
    if own.st_uid in (0, like.st_uid) and (own.st_uid, own.st_gid) != (like.st_uid, like.st_gid):
        with contextlib.suppress(OSError):
            os.fchown(descriptor, like.st_uid, like.st_gid)
    with contextlib.suppress(OSError):
        os.fchmod(descriptor, stat.S_IMODE(like.st_mode))


def _refuse_to_replace(path: Path) -> None:
    if os.path.lexists(path):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))


def _remove_abandoned_drafts(folder: Path, prefix: str) -> None:
    """Those that a kill or a power cut left behind."""
    with contextlib.suppress(OSError):
        for draft in folder.glob(f"{glob.escape(prefix)}[0-9]*"):
            writer = draft.name.removeprefix(prefix)
            if writer.isdecimal() and not Path("/proc", writer).exists():
                draft.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync_file(descriptor)
    finally:
        os.close(descriptor)
