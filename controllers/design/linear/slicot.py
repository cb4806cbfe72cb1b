"""Slycot, which is not installed where it has no wheel."""

from typing import Any

from ....config.errors import InputError


def slicot() -> Any:
    """Return the module. Raises InputError, which says how to install it."""
    try:
        import slycot
    except ImportError as error:
        raise InputError(
            f"this design needs Slycot ({error})",
            "Install it with `conda install -c conda-forge slycot`, or with `pip install slycot` "
            "and a Fortran compiler. Or design on another computer, and copy the design file.",
        ) from None
    return slycot
