"""The watches. Where several trip in one scan, the first is named as the cause."""

from . import (
    deviation,
    estimates,
    formulas,
    interlocks,
    limits,
    monitor,
    readbacks,
    runaway,
    starvation,
    unverified,
)

# Each takes the board and the loops, and returns the watches that the rig asks for.
WATCHES = [
    m.watches
    for m in (
        readbacks,
        interlocks,
        limits,
        starvation,
        runaway,
        deviation,
        estimates,
        formulas,
        monitor,
        unverified,
    )
]
