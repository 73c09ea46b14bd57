"""What the service shows to the log, the metrics and the status page."""

from collections.abc import Sequence
from dataclasses import dataclass

from bridge.common.hint import Hint
from bridge.engine.engine import Engine
from bridge.master.master import Master
from bridge.model import Config
from bridge.net.multisync import MultiSyncListener
from bridge.net.network import Network
from bridge.outputs.bank import Bank
from bridge.playback.playback import Playback


@dataclass(frozen=True)
class Snapshot:
    """The service at one moment. Its parts' counters are read in place: copying thousands would hold a frame up."""

    config: Config
    engine: Engine
    network: Network
    bank: Bank
    playback: Playback
    multisync: MultiSyncListener
    master: Master
    started_at: float
    ready: bool = True
    hints: Sequence[Hint] = ()
    guide: tuple[str, float] | None = None  # the output that shows one, and until when
    reloads: int = 0
    failed_reloads: int = 0
    reload_problems: Sequence[str] = ()  # why the latest reload was refused

    def health_problems(self, now: float) -> list[str]:
        if not self.ready:
            return ["not running: starting or stopping"]
        return [*self.bank.faults(now).values(), *([] if self.network.listening else self.network.problems)]
