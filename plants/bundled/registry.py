"""The bundled plants, by the name that a rig gives as `model`."""

from ...config.errors import unknown
from ..model import Model
from .consecutive_batch import ConsecutiveBatch
from .dead_time import DeadTime
from .jacketed_semibatch import JacketedSemibatch
from .lags import Integrating, Lags
from .pmma import Pmma
from .state_space import LinearPlant
from .van_de_vusse import VanDeVusse
from .van_de_vusse_direct import VanDeVusseDirect

PLANTS: dict[str, type[Model]] = {
    "van-de-vusse": VanDeVusse,
    "van-de-vusse-direct": VanDeVusseDirect,
    "pmma": Pmma,
    "consecutive-batch": ConsecutiveBatch,
    "jacketed-semibatch": JacketedSemibatch,
    "dead-time": DeadTime,
    "lags": Lags,
    "integrating": Integrating,
    "state-space": LinearPlant,
}


def find_plant(name: str) -> type[Model]:
    """Raises InputError for a name that is not registered."""
    if name not in PLANTS:
        raise unknown("model", name, PLANTS)
    return PLANTS[name]
