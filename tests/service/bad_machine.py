"""The real service on a machine whose card can stall or be full, and whose threads can run out."""

import contextlib
import functools
import subprocess
from pathlib import Path

from tests.support.process import Bridge, fakespi_library

TOKEN = "secret"
HTTP = {"token": TOKEN, "allow_edit": True}
# What a save syncs before its last look at the file, in this order.
STEPS_OF_A_SAVE = ("versions/.new", "toml.new", ".versions")


@functools.cache
def _library():
    library, source = fakespi_library().with_name("bad_machine.so"), Path(__file__).with_suffix(".c")
    subprocess.run(["cc", "-Wall", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return library


class BadMachine(Bridge):
    def __init__(self, folder, *outputs, **top):
        super().__init__(folder, *outputs, **top)
        self.env["LD_PRELOAD"] += f" {_library()}"

    def write_config(self, *outputs, **top):
        super().write_config(*outputs, http=HTTP, **top)

    def ask(self, method, path, body=None):
        return self.request(method, f"/api/{path}", body, TOKEN, If_Match="*")

    def stall_at(self, ending):
        (self.folder / "next-stall").write_text(ending)
        (self.folder / "next-stall").replace(self.folder / "stall")

    def is_stalled(self):
        return (self.folder / "stalled").exists()

    def end_stall(self):
        for name in ("stall", "stalled"):
            (self.folder / name).unlink(missing_ok=True)

    @contextlib.contextmanager
    def no_room_for(self, part_of_path):
        (self.folder / "next-full").write_text(part_of_path)
        (self.folder / "next-full").replace(self.folder / "full")
        yield
        (self.folder / "full").unlink()

    def take_journal(self):
        """The syncs and renames of a service that has ended, each as the call and two paths."""
        (journal := self.folder / "journal").touch()
        lines = journal.read_text().splitlines()
        journal.unlink()
        return [tuple(line.split("\t")) for line in lines]

    def refuse_threads(self, refuse):
        switch = self.folder / "no-threads"
        switch.touch() if refuse else switch.unlink(missing_ok=True)
