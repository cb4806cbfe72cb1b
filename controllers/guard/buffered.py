"""One function of every plant at once, evaluated in place."""

from collections.abc import Callable, Sequence

import casadi

from ...plants.equations import Expression
from ...plants.linearization import Matrix


class ForEachPlant:
    """`own` are the arguments that have a row for each plant, and `shared` is the last one."""

    def __init__(
        self, plants: int, own: Sequence[Expression], shared: Expression, results: list[Expression]
    ) -> None:
        dense = [casadi.densify(result) for result in results]
        function = casadi.Function("one", [*own, shared], dense, {"cse": True})
        self._function = function.map("each", "serial", plants, [len(own)], [])
        self._buffers: list[object] = []  # a call does not keep its own alive

    def bound_to(
        self, arguments: Sequence[Matrix], results: Sequence[Matrix]
    ) -> Callable[[], None]:
        """Return a call that reads and fills these very arrays."""
        buffer, evaluate = self._function.buffer()
        for bind, arrays in ((buffer.set_arg, arguments), (buffer.set_res, results)):
            for index, array in enumerate(arrays):
                if array.size:
                    bind(index, array.data)
        self._buffers.append((buffer, arguments, results))
        call: Callable[[], None] = evaluate
        return call
