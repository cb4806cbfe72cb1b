"""What every case of a campaign shares, in a form that can travel to another machine."""

import hashlib
import json
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Self

import cloudpickle

from ...config.errors import InputError
from ..rig.rig import Rig, resolve_rig


@dataclass(frozen=True)
class Job:
    rig: Rig  # with its design
    work: Callable[[Rig, Any], Any]

    def run(self, case: object) -> str:
        """Return the result as JSON, so that it is the same fresh, sent or resumed."""
        return json.dumps(self.work(self.rig, case))

    def pack(self) -> bytes:
        content = cloudpickle.dumps((self.rig.document, self.rig.design, self.work))
        return pickle.dumps((version("reactorloop"), content))

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        """Raises InputError if another version packed it, whose results could differ."""
        theirs, content = pickle.loads(packed)
        if theirs != (ours := version("reactorloop")):
            problem = f"a worker has reactorloop {ours}, not {theirs}"
            raise InputError(problem, "Install the same version everywhere.", ("--scheduler",))
        document, design, work = pickle.loads(content)
        return cls(resolve_rig(document, design), work)

    def identity(self, cases: Sequence[object]) -> str:
        """Hash all that the results depend on."""
        rig = self.rig
        facts = [rig.document.table, rig.design, *map(version, ("reactorloop", "numpy", "casadi"))]
        digest = hashlib.sha256(json.dumps(facts, default=str).encode())
        digest.update(cloudpickle.dumps((rig.document.classes, self.work, list(cases))))
        return digest.hexdigest()
