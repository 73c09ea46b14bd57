"""Starts `pixelbridge` by forking a process that has done the imports, which are most of what a start costs."""

import atexit
import ctypes
import functools
import gc
import json
import os
import signal
import subprocess
import sys
import threading
import time

_turn = threading.Lock()


def _fixed(env):
    """The variables that a fork cannot change, because they may be read while importing."""
    # The command sets the last two itself, also when a test calls it in this process.
    free = ("FAKESPI_", "PYTEST_", "LD_PRELOAD", "OPENBLAS_", "SSL_CERT_FILE")
    return {key: value for key, value in env.items() if not key.startswith(free)}


_ENV = _fixed(os.environ)


def can_fork(env):
    """Only tests do: a benchmark must see the real memory and the real start."""
    return "PYTEST_CURRENT_TEST" in os.environ and _fixed(env) == _ENV


@functools.cache
def _server(preload):
    env = _ENV | {"LD_PRELOAD": preload, "OPENBLAS_NUM_THREADS": "1", "SSL_CERT_FILE": os.devnull}
    command = [sys.executable, "-P", __file__]
    server = subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    atexit.register(server.communicate)
    return server


class Fork:
    """As much of subprocess.Popen as the tests use."""

    def __init__(self, arguments, env, log_file):
        self._server, self.returncode = _server(env["LD_PRELOAD"]), None
        log_file.write_text("")
        self.pid = self._ask({"arguments": list(map(str, arguments)), "env": env, "log": str(log_file)})

    def _ask(self, question):
        with _turn:
            print(json.dumps(question), file=self._server.stdin, flush=True)
            return json.loads(self._server.stdout.readline())

    def poll(self):
        if self.returncode is None:
            self.returncode = self._ask(self.pid)
        return self.returncode

    def wait(self, timeout=60):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired("pixelbridge", timeout)
            time.sleep(0.005)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _serve():
    import psutil  # noqa: F401
    import uvloop  # noqa: F401

    import bridge.service  # noqa: F401
    from bridge.cli import main

    gc.freeze()
    while line := sys.stdin.readline():
        question = json.loads(line)
        if isinstance(question, int):
            ended, status = os.waitpid(question, os.WNOHANG)
            print(json.dumps(os.waitstatus_to_exitcode(status) if ended else None), flush=True)
        elif pid := os.fork():
            print(pid, flush=True)
        else:
            for number, path in enumerate((os.devnull, os.devnull, question["log"])):
                os.dup2(opened := os.open(path, os.O_RDWR), number)
                os.close(opened)
            os.environ.update(question["env"])
            ctypes.CDLL(None).fakespi_read_settings()
            sys.exit(main(question["arguments"]))


if __name__ == "__main__":
    _serve()
