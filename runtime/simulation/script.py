"""The commands among a rig's events: an operator's part in a rehearsal."""

from collections.abc import Iterator
from heapq import merge
from itertools import repeat
from operator import itemgetter

from ..command_text import parse_line
from ..rig.rig import Rig
from ..signals import Command


def scripted(rig: Rig) -> Iterator[tuple[float, Command]]:
    """Return each command with its time, in order. Those of one instant keep the file's order."""
    series = [
        zip(event.starts(), repeat(parse_line(event.command)))
        for event in rig.settings.simulation.events
        if event.command is not None
    ]
    return merge(*series, key=itemgetter(0))
