import asyncio
import os
import time

import psutil
import pytest

from bridge.common.errors import UserError
from bridge.editor import worker


def test_a_call_that_overstays_is_ended_and_an_idle_process_leaves(monkeypatch):
    async def scenario():
        helper = worker.Worker()
        first = await helper.call(os.getpid)
        with pytest.raises(RuntimeError, match="ValueError"):
            await helper.call(int, "x")
        with monkeypatch.context() as patch, pytest.raises(UserError, match="smaller file"):
            patch.setattr(worker, "MAX_SECONDS", 0.05)
            await helper.call(time.sleep, 600)
        monkeypatch.setattr(worker, "IDLE_SECONDS", 0.01)
        second = await helper.call(os.getpid)
        async with asyncio.timeout(15):
            while psutil.pid_exists(second):  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        return first, second

    assert len({os.getpid(), *asyncio.run(scenario())}) == 3
