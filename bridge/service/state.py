"""The running service's state. Only this package changes it; everyone else gets a snapshot."""

import time
from dataclasses import dataclass, field
from typing import Any

from bridge.common.hint import Hint
from bridge.editor.guides import Guide
from bridge.engine.engine import Engine
from bridge.master.master import Master
from bridge.model import Config
from bridge.monitor.snapshot import Snapshot
from bridge.net.multisync import MultiSyncListener
from bridge.net.network import Network
from bridge.outputs.bank import Bank
from bridge.playback.playback import Playback


@dataclass
class State:
    config: Config
    engine: Engine
    network: Network
    bank: Bank
    playback: Playback
    multisync: MultiSyncListener
    master: Master
    guide: Guide
    started_at: float = field(default_factory=time.monotonic)
    ready: bool = False
    hints: list[Hint] = field(default_factory=list)  # renewed every second
    reloads: int = 0
    failed_reloads: int = 0
    reload_problems: list[str] = field(default_factory=list)

    def snapshot(self) -> Snapshot:
        parts: dict[str, Any] = vars(self) | {"guide": self.guide.showing}
        return Snapshot(**parts)

    def update_multisync(self) -> None:
        self.multisync.update(self.config, self.network.interfaces, self.playback.range_text, time.monotonic())
