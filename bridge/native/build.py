"""Compiles the extension. `python bridge/native/build.py` does so in place, and hatch_build.py for an install.

CC, CFLAGS and LDFLAGS are honoured. This file imports nothing of the project, whose dependencies a build lacks.
"""

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

SOURCES = Path(__file__).parent
# Without errno, rounding is one instruction. Without contraction, the arithmetic is numpy's to the last bit.
_FLAGS = "-O3 -Wall -Wextra -shared -fPIC -pthread -fvisibility=hidden -fno-math-errno -ffp-contract=off"


class BuildError(Exception):
    """The extension cannot be built here; the message says why."""


def build(folder: Path = SOURCES) -> Path:
    """Returns the library. If it fails, none is left there: one from older sources must not be loaded."""
    library = folder / f"_native{sysconfig.get_config_var('EXT_SUFFIX')}"
    compiler, cflags, ldflags = (shlex.split(os.environ.get(name, "")) for name in ("CC", "CFLAGS", "LDFLAGS"))
    headers = [f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude")]
    command = [*(compiler or ["cc"]), *_FLAGS.split(), *cflags, *headers, *map(str, sorted(SOURCES.glob("*.c")))]
    try:
        if sys.platform != "linux":
            raise BuildError("it needs Linux")
        # Moved into place, because writing over a library crashes the processes that have loaded it.
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            fresh = Path(scratch, library.name)
            subprocess.run([*command, *ldflags, "-lm", "-o", str(fresh)], check=True)
            return fresh.replace(library)
    except (OSError, subprocess.CalledProcessError) as error:
        library.unlink(missing_ok=True)
        reason = error.strerror if isinstance(error, OSError) else "the compiler failed"
        raise BuildError(f"{command[0]}: {reason}; it needs a C compiler and Python's headers") from None


if __name__ == "__main__":
    try:
        print(build(*map(Path, sys.argv[1:2])))
    except BuildError as problem:
        sys.exit(f"the native module was not built: {problem}")
