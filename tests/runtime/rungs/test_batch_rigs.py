"""The bundled batch rigs over the wire, and in their reports."""

import numpy as np
import pytest

from pages import ReadPage
from reactorloop.runtime import hil, load_rig, report
from support import Trace, simulated

RIGS = ["pmma-mu", "pmma-conventional", "pmma-cascade", "batch-gmc", "batch-gmc-standard"]
# The GMC batches would otherwise spend this time at full heating, whatever they read.
WARM = {"simulation.initial.T": 125}


@pytest.mark.parametrize("over", ["modbus", "opcua"])
@pytest.mark.parametrize("name", RIGS)
async def test_a_batch_over_the_wire_is_the_simulated_one(name, over):
    changes = WARM if name.startswith("batch") else {}
    rig = load_rig(name, changes)
    wire = Trace.of(await hil(rig, over, lockstep=True, duration=40))
    direct = simulated(name, changes, duration=40)
    assert wire.summary.succeeded
    for actuator, settings in rig.actuators.items():
        span = np.ptp(settings.range)
        assert np.ptp(direct[actuator]) > 0.01 * span
        np.testing.assert_allclose(wire[actuator], direct[actuator], rtol=0, atol=1e-4 * span)


@pytest.mark.parametrize(
    ("name", "shown"), [("pmma-cascade", ["conversion", "M_w"]), ("batch-gmc-standard", ["yield"])]
)
def test_the_report_shows_what_the_batch_made(name, shown):
    run = simulated(name, duration=300)
    page = ReadPage(report([run.summary.run]))
    titles = [title["text"] for title in page.figures[1]["layout"]["annotations"]]
    panels = dict(zip(titles, page.traces("simulated", figure=1), strict=True))
    for quantity in shown:
        (trace,) = [trace for title, trace in panels.items() if f"<b>{quantity}</b>" in title]
        assert trace["y"][-1] == pytest.approx(run[f"true.{quantity}"][-1], rel=1e-4)
        assert trace["y"][-1] > 0
