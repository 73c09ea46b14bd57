"""pixelbridge run: the service."""

import argparse
import contextlib
import gc
import os
import resource
import signal

from bridge.cli.options import add_config_argument, needed_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)


def run(args: argparse.Namespace) -> int:
    # Before the slow imports: a reload that comes this early must not end the process.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # aiohttp would load every CA certificate, at 2 MB, and the service makes no TLS connection.
    os.environ["SSL_CERT_FILE"] = os.devnull

    try:
        from uvloop import run as run_loop
    except ImportError:  # 32-bit ARM has no wheel of it
        from asyncio import run as run_loop  # type: ignore[assignment]

    from bridge.common.threads import make_threads_small
    from bridge.config.load import load_config
    from bridge.monitor.log import logging_to_stderr
    from bridge.service import serve

    config = load_config(needed_config(args))
    # Every 20 multicast groups take a socket per interface.
    with contextlib.suppress(ValueError, OSError):
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 8192)), hard))
    # A full collection would otherwise walk every imported module, and hold a frame up for tens of milliseconds.
    gc.freeze()
    make_threads_small()
    with logging_to_stderr():
        run_loop(serve(config))
    return 0
