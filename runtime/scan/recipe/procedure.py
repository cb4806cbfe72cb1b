"""Runs a rig's steps in order."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from ....config.durations import describe
from ...signals import GOOD, SAME_INSTANT
from .balance import Scatter
from .dose import Dose
from .orders import Orders
from .step import Step

if TYPE_CHECKING:
    from ..controls import Controls

SOURCE, DOSE = "procedure", "dose"  # of its events and alarms, and of a balance's alarm


class Procedure:
    """With `confirms`, as in a simulation, it answers its own questions."""

    def __init__(self, controls: "Controls", confirms: bool) -> None:
        rig, board = controls.rig, controls.board
        self._controls, self._board, self._confirms = controls, board, confirms
        self._steps = rig.settings.procedure
        self.orders = Orders(controls)
        self._scatters = {
            list(rig.sensors).index(name): Scatter(rig.sensors[name].noise)
            for step in self._steps
            if step.dose and (name := step.dose.counted_by)
        }
        self.state: Literal["ready", "running", "held", "done"] = "ready"
        self.held_for = ""  # the reason
        self.news: list[dict[str, Any]] = []  # steps that began or ended, for the record
        self._flows_wait = self._flows_due = False  # for the write that restores all else
        self._entry: dict[str, Any] | None = None  # of the present step, in this run's record
        self._gap_is_open = False
        self._pumps = [list(rig.actuators).index(s.dose.actuator) for s in self._steps if s.dose]
        self._unseen_pumps = self._pumps[:]  # until the first scan has shown where they stand
        board.memories["procedure"] = self._progress
        earlier = board.recalled("procedure", None)
        self._enter(earlier["number"] if earlier else 1)
        if earlier and earlier["state"] != "ready":
            self.orders.restore(earlier["orders"])
            self.step.restore(earlier["step"])
            self.state, self.held_for, self._gap_is_open = "held", "the run was resumed", True

    def hold(self, reason: str) -> None:
        """Stop the clock and any dose. Outputs that a step has set stay."""
        if self.state == "running":
            self.state, self.held_for = "held", reason
            self.orders.level_off()
            if self.step.dose:
                self.step.dose.stop()
            self._tell(f"held in {self._title}: {reason}")

    def resume(self) -> None:
        self._close_gap()
        if self.state == "held":
            self._tell(f"goes on with {self._title}")
        self._flows_wait = self.state == "held"
        self.orders.repeat(flows=False)
        if self.state == "running":
            self.orders.repeat(flows=True)
        if self.state != "done":
            self.state, self.held_for = "running", ""
        self._board.alarms.clear(DOSE, "the operator has resumed the dose")

    def confirm(self, amount: float | None = None) -> None:
        self._close_gap()
        step = self.step
        if step.dose and step.dose.question:
            step.dose.answer(amount)
        else:
            step.confirmed = True

    def leave(self, outcome: str) -> None:
        """End the present step. The next begins as soon as the procedure runs."""
        step, board = self.step, self._board
        dosed = ""
        if dose := step.dose:
            dose.stop()
            dosed = f"; {dose.amount:.5g} {dose.unit} went in"
        self.orders.level_off()
        self._note(outcome, board.time)
        self._tell(f"{self._title} is {outcome} after {describe(step.time)}{dosed}")
        for source in (SOURCE, DOSE):
            board.alarms.clear(source, f"{self._title} has ended")
        if self.number < len(self._steps):
            self._enter(self.number + 1)
        else:
            self.state, self._entry, board.complete = "done", None, True

    def elapse(self, applied: Sequence[float]) -> None:
        step = self.step
        if step.dose and step.begun:
            step.dose.elapse(applied)
        if self.state == "running":
            step.elapse()
            self._board.step_time = step.time

    def move(self) -> None:
        board = self._board
        self._close_gap()
        while self._unseen_pumps:
            # A pump whose read-back is a little above zero is off, and must not be started by it.
            pump = self._unseen_pumps.pop()
            if board.actuators.written[pump] <= board.actuators.follow_within[pump]:
                self._controls.constraints[pump].shut()
        for sensor, scatter in self._scatters.items():
            scatter.observe(board.readings[sensor] if board.qualities[sensor] == GOOD else math.nan)
        self.orders.follow_readings()
        if self.step.begun:
            self.step.judge()
        while self.state == "running" and self._move_step():
            pass
        if self.question and self.step.settings.ask:
            board.disturbed_by.add("operator")
        else:
            board.disturbed_by.discard("operator")

    @property
    def question(self) -> str:
        return self.step.question if self.step.begun and self.state != "done" else ""

    @property
    def present(self) -> str:
        """The step's name for the record, which is empty before the first."""
        return "" if self.state == "ready" else self.step.settings.name

    def close(self) -> None:
        """At the end of a run, record the step that is still open."""
        if self._entry:
            self._note("unfinished", self._board.time)

    @property
    def standing(self) -> str:
        """Say why it has not come to its end."""
        if self.state == "ready":
            return "the procedure was never started"
        waits = f"waits for {' and '.join(self.step.waits()) or 'nothing'}"
        stands = f"is held: {self.held_for}" if self.state == "held" else waits
        return f"the procedure has not finished: {self._title} {stands}"

    def _move_step(self) -> bool:
        """Return whether the step has ended. One that waits does so for a scan at least."""
        step, board = self.step, self._board
        if fresh := not step.begun:
            step.begin()
            self._tell(f"{self._title} begins" + (f": {step.question}" if step.question else ""))
        elif self._confirms and step.question:
            self.confirm()
            self._tell(f"the simulation confirms {self._title}")
        if not self._entry:
            self._note("unfinished", None)
        step.move_ramps()
        if self._flows_wait:
            self._flows_wait, self._flows_due = False, True
            return False
        if self._flows_due:
            if board.write_failure:
                return False
            self._flows_due = False
            self.orders.repeat(flows=True)
        if step.dose and (fault := step.dose.move()):
            counts = f"{step.dose.amount:.5g} {step.dose.unit}"
            remedy = "Check it and the pump, and give `recipe resume`"
            board.alarms.sound(DOSE, f"the dose has stopped at {counts}: {fault}. {remedy}")
            self.hold(fault)
            return False
        if not (step.waits() or (fresh and step.settings.waits)):
            self.leave("done")
            return True
        return step.time >= step.overdue_at - SAME_INSTANT and self._time_out()

    def _time_out(self) -> bool:
        step, action = self.step, self.step.settings.on_timeout
        if action == "next":
            self.leave("timed out")
            return True
        waits = " and ".join(step.waits())
        message = (
            f"{self._title} is overdue: after {describe(step.time)} it still waits for {waits}"
        )
        if action == "safe":
            step.overdue_at += step.settings.timeout
            self._controls.latch(SOURCE, message)
        else:
            step.overdue_at = math.inf
            self._board.alarms.sound(SOURCE, message)
            if step.dose and not step.dose.done:
                step.overdue_at = step.time + step.settings.timeout
                self.hold("it is overdue")
        return False

    def _enter(self, number: int) -> None:
        settings, self.number, self._entry = self._steps[number - 1], number, None
        dose = Dose(settings.dose, self._controls, self._scatters) if settings.dose else None
        self.step = Step(settings, self._board, self.orders, dose)
        self._board.step_time = 0.0

    def _close_gap(self) -> None:
        """In a resumed run's first scan, once it has seen where the outputs stand."""
        if not self._gap_is_open:
            return
        self._gap_is_open, board = False, self._board
        board.step_time = self.step.time
        if self.step.dose and self.step.begun:
            gap = max(board.resumed.get("gap", 0.0), 0.0)
            self.step.dose.account_for_gap(gap, board.resumed.get("held_for", board.watchdog))
        for pump in self._pumps:
            self._controls.constraints[pump].shut()
        self._note("unfinished", None)
        self._tell(f"stands in {self._title} until `recipe resume`. {self.question}".strip())

    def _note(self, outcome: str, end: float | None) -> None:
        start = self._entry["start"] if self._entry else self._board.time
        entry = {"name": self.step.settings.name, "number": self.number, "start": start, "end": end}
        self._entry = {**entry, "outcome": outcome}
        if dose := self.step.dose:
            self._entry |= {"amount": dose.amount, "unit": dose.unit}
        self.news.append(self._entry)

    def _progress(self) -> dict[str, Any]:
        dose = self.step.dose
        return {
            "state": self.state,
            "number": self.number,
            "amount": dose and dose.amount,
            "step": self.step.progress(),
            "orders": self.orders.progress(),
        }

    @property
    def _title(self) -> str:
        return f"step {self.number} ({self.step.settings.name})"

    def _tell(self, message: str) -> None:
        self._board.tell("step", SOURCE, message)
