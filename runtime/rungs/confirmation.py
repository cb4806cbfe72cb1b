"""What a person must have confirmed before a rig may move a real plant."""

from ...config.errors import InputError
from ..rig.rig import Rig


def refuse_guesses(rig: Rig) -> None:
    """Raises InputError while a safe value is still the one that `identify` guessed."""
    for name, actuator in rig.settings.actuators.items():
        if actuator.guessed_safe is not None and actuator.guessed_safe == actuator.safe:
            with rig.document.blamed():
                raise InputError(
                    f"{actuator.guessed_safe:g} is only a guess, and every trip would go there",
                    "Give the value that is safe. If it is this one, remove guessed_safe.",
                    ("actuators", name, "safe"),
                )
