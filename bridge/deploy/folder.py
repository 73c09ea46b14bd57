"""Hands a folder of generated files to the user, and replaces none of theirs unasked."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

from bridge.common.errors import UserError
from bridge.common.files import replace_text, write_new
from bridge.common.text import some_of


def write_folder(folder: Path, files: Mapping[str, str | None], *, force: bool) -> list[Path]:
    """A file whose text is None must not be there. Returns the backups of those that `force` replaced."""
    differing = [name for name, text in files.items() if _differs(folder / name, text)]
    if differing and not force:
        raise UserError(
            f"{folder} has other versions of {some_of(differing)}, so nothing was written; "
            "choose another folder, or give --force, which keeps each old file as .bak"
        )
    backups = []
    for name, text in files.items():
        path = folder / name
        try:
            if name in differing:
                backups.append(replace_text(path, text or ""))
            if text is None:
                path.unlink(missing_ok=True)
            elif not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                write_new(path, text)
                # Whatever the umask: a container reads them as another user.
                with contextlib.suppress(OSError):
                    path.chmod(0o755 if text.startswith("#!") else 0o644)
        except OSError as error:
            raise UserError(f"{path}: cannot be written ({error.strerror}); choose another folder") from None
    return backups


def _differs(path: Path, text: str | None) -> bool:
    try:
        return path.read_bytes() != (text and text.encode())
    except FileNotFoundError:
        return False
    except OSError as error:
        raise UserError(f"{path}: cannot be used ({error.strerror}); choose another folder") from None
