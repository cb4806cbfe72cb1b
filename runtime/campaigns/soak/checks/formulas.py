"""Works out a rig's conditions and moving limits again, from what each scan was given."""

import math
from collections.abc import Sequence

from .....config.formulas.evaluation import Evaluator, Value
from .....config.formulas.parsing import names_in
from ....rig.rig import Rig
from ....signals import GOOD, Readings, Sample


class FormulaView:
    """Call `scan` once in each scan, if it has any `texts`."""

    def __init__(self, rig: Rig) -> None:
        self._numbers: dict[str, float] = {}
        self._sensors, self._actuators = list(rig.sensors), list(rig.actuators)
        self._estimates = [f"estimate.{name}" for name in rig.estimates]
        known = ["time", *self._sensors, *self._actuators, *self._estimates]
        self._evaluator = Evaluator({name: self._getter(name) for name in known}, rig.period)
        texts = [
            text for a in rig.actuators.values() for text in (a.only_if, a.at_least, a.at_most)
        ]
        texts += [sensor.armed_if for sensor in rig.sensors.values()]
        # A setpoint and a step's clock move within a scan, so only the scan knows which it saw.
        self.texts = {
            text: self._evaluator.compile(text)
            for text in texts
            if text and set(names_in(text)) <= set(known)
        }
        self._of_outputs = {t for t in self.texts if set(names_in(t)) & set(self._actuators)}
        self._sure_of_outputs = False

    def scan(
        self, readings: Readings, sample: Sample, outputs: Sequence[float], sure: bool
    ) -> None:
        """`outputs` are those before this scan. The runtime knows them too, if it is `sure`."""
        numbers, self._sure_of_outputs = self._numbers, sure
        numbers["time"], self._evaluator.tick = sample.time, sample.tick
        for name, value, quality in zip(
            self._sensors, readings.values, sample.qualities, strict=True
        ):
            numbers[name] = value if quality == GOOD else math.nan
        numbers.update(zip(self._actuators, outputs, strict=True))
        numbers.update(zip(self._estimates, sample.estimates, strict=False))
        self._evaluator.remember()

    def value(self, text: str) -> float | None:
        """Return NaN for a bad value, and None where the scan may rightly have seen another."""
        if text not in self.texts or (text in self._of_outputs and not self._sure_of_outputs):
            return None
        return self.texts[text]()

    def _getter(self, name: str) -> Value:
        return lambda: self._numbers.get(name, math.nan)
