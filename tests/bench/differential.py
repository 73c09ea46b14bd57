"""The differential fuzzer: the native path against plain Python, optionally under ASan and UBSan."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run_sanitized(arguments):
    """In a copy of the project, so that the extension in use stays as it is."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("bridge", "profiles", "tests"):
            shutil.copytree(ROOT / name, Path(folder, name))
        flags = {"CFLAGS": "-g -fsanitize=address,undefined -fno-sanitize-recover=all"}
        subprocess.run([sys.executable, "bridge/native/build.py"], cwd=folder, env=os.environ | flags, check=True)
        asan = subprocess.check_output(["cc", "-print-file-name=libasan.so"], text=True).strip()
        # Python's own allocator would hide overruns of its objects. It frees little at exit, so leaks tell nothing.
        env = {"LD_PRELOAD": asan, "PYTHONMALLOC": "malloc", "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0"}
        command = [sys.executable, "-m", "tests.bench.differential", *arguments]
        return subprocess.run(command, cwd=folder, env=os.environ | env).returncode


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0, help="of the first show")
    parser.add_argument("--sanitize", action="store_true")
    args = parser.parse_args()
    if args.sanitize:
        sys.exit(run_sanitized(["--inputs", str(args.inputs), "--seed", str(args.seed)]))

    from bridge import native
    from tests.outputs import differential as rendering
    from tests.support.differential import compare

    if native.PATH != "native":
        sys.exit("The native module is not built, so there is nothing to compare.")
    total, different, first = Counter(), [], args.seed
    while total["inputs"] < args.inputs and not different:
        seeds = range(first, first + min(100, 1 + (args.inputs - total["inputs"]) // 2000))
        counts, different = compare(seeds)
        for seed in seeds:
            rendering.run(seed)
        total, first = total + counts, seeds.stop
    if different:
        sys.exit(f"The twins differ at seeds {different}.")
    print(f"{total['inputs']} inputs, {total['placed']} of them placed by the table alone, no mismatch")


if __name__ == "__main__":
    main()
