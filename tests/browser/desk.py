"""A console that keeps sending while a test looks at the page."""

import contextlib
import itertools
import threading
import time


@contextlib.contextmanager
def sending(bridge, packets_of, fps=40):
    """`packets_of(frame_number)` gives (protocol, sender's address, packet) triples."""
    stop = threading.Event()

    def send():
        start = time.monotonic()
        for frame in itertools.count():
            if stop.wait(start + frame / fps - time.monotonic()):
                return
            for protocol, sender, packet in packets_of(frame):
                bridge.send(protocol, packet, sender=sender)

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
