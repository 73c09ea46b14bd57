"""A guest in QEMU, and the root shell that `Image` puts on its console."""

import base64
import contextlib
import queue
import shlex
import subprocess
import threading
import time
from dataclasses import dataclass

PATIENCE = 600  # seconds; only a fault waits this long


@dataclass(frozen=True)
class Done:
    status: int
    output: str


class Console:
    def __init__(self, command, folder, stderr=None):
        """`command` starts QEMU with the console on its standard input and output."""
        self._lines, self._complaints = queue.Queue(), []
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": stderr}
        self._qemu = subprocess.Popen(["setpriv", "--pdeathsig=KILL", *command], cwd=folder, **pipes)
        self._console_reader = threading.Thread(target=self._read_console, daemon=True)
        self._console_reader.start()

    def boot(self):
        self._read_until("GUEST-READY", PATIENCE)
        self.run(f"date --set @{time.time():.0f}")

    def close(self):
        self._qemu.kill()
        self._qemu.wait()
        self._console_reader.join()
        for pipe in (self._qemu.stdin, self._qemu.stdout):
            with contextlib.suppress(OSError):
                pipe.close()

    def run(self, script, *, check=True, seconds=PATIENCE):
        self._type(
            f"base64 -d >/run/script <<END\n{base64.encodebytes(script.encode()).decode()}END\n"
            "bash -e /run/script </dev/null >/run/output 2>&1; status=$?\n"
            # The kernel's errors go to the console, except while they would mix with the output.
            'echo 1 >/proc/sys/kernel/printk; echo "BEGIN"-OUTPUT; base64 /run/output; echo "END"-OUTPUT $status; '
            "echo 4 >/proc/sys/kernel/printk\n"
        )
        self._read_until("BEGIN-OUTPUT", seconds)
        *lines, last = self._read_until("END-OUTPUT", PATIENCE)
        done = Done(int(last.split()[1]), base64.b64decode("".join(lines)).decode(errors="replace").strip())
        assert not check or done.status == 0, f"{script}\n{done.output}"
        return done

    def output(self, script):
        return self.run(script).output

    def write(self, place, text):
        self.run(f"mkdir -p $(dirname {place}); printf %s {shlex.quote(text)} > {place}")

    def wait_until(self, condition):
        self.run(f"until {condition}; do ((SECONDS < {PATIENCE // 3})) || exit 1; sleep 0.5; done")

    def _type(self, text):
        self._qemu.stdin.write(text.encode())
        self._qemu.stdin.flush()

    def _read_until(self, marker, seconds):
        lines, deadline = [], time.monotonic() + seconds
        while not lines or marker not in lines[-1]:
            try:
                line = self._lines.get(timeout=max(0, deadline - time.monotonic()))
            except queue.Empty:
                line = None
            if line is None:
                self._qemu.kill()  # so that the tests after this one fail at once
                raise AssertionError("\n".join([f"the guest never said {marker}:", *lines[-40:], *self._complaints]))
            lines.append(line)
        return lines

    def _read_console(self):
        for line in self._qemu.stdout:
            self._lines.put(line.decode(errors="replace").strip())
        self._lines.put(None)
