"""Runs with an operator page, in threads of the test's process."""

import asyncio
import queue
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from live_runs import PATIENCE, serving_devices, wait_until
from reactorloop.runtime import load_rig, run, simulate
from reactorloop.runtime.console.pacing import PacedOperator
from reactorloop.runtime.console.server import serve_page

RUN = Path("live.sqlite")


class Stallable(PacedOperator):
    """While `stalled`, its run makes no scan. It is not paced before `head_start`."""

    stalled = False
    head_start = 0

    def take_commands(self, time):
        if time < self.head_start:
            return []
        wait_until(lambda: self.stopping or not self.stalled)
        return super().take_commands(time)


async def _connected(rig, plc, options):
    if plc is not True:
        return await run(rig, plc, **options)
    async with serving_devices(rig) as plc:
        return await run(rig, plc.urls, **options)


@contextmanager
def served_run(rig, overrides=None, *, speed=20, head_start=0, plc=None):
    """Yield the operator of a simulation, or of a run on the `plc`. It has the page's `url`.

    `plc=True` serves the rig's own devices.
    """
    rig, operator, urls = load_rig(rig, overrides), Stallable(speed), queue.Queue()
    operator.head_start = head_start
    options = {"duration": "30 d", "out": RUN, "operator": operator}
    with ThreadPoolExecutor(2) as threads:
        if plc:
            running = threads.submit(asyncio.run, _connected(rig, plc, options))
        else:
            running = threads.submit(simulate, rig, listen=True, **options)
        try:
            wait_until(lambda: operator.status or running.done())
            serving = threads.submit(serve_page, RUN, urls.put)
            operator.url = urls.get(timeout=PATIENCE)
            yield operator
        finally:
            operator.stop()
            running.result()
        serving.result()
