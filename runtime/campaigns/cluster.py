"""Runs cases on Dask distributed."""

import logging
import threading
from collections.abc import Generator, Mapping
from concurrent.futures import CancelledError
from functools import lru_cache

from ...config.errors import InputError
from .errors import CampaignError
from .job import Job

_CONNECT_WITHIN = 10  # seconds
_KEY = ("--scheduler",)
_log = logging.getLogger("reactorloop")
_one_at_a_time = threading.Lock()  # CasADi's symbols are not safe across a worker's threads
_unpacked = lru_cache(maxsize=2)(Job.unpack)


def on_cluster(
    job: Job, cases: Mapping[int, object], address: str
) -> Generator[tuple[int, str], None, None]:
    """Yield each case's position and result as it finishes. Closing this withdraws the rest."""
    try:
        import distributed
    except ImportError:
        remedy = 'Run `pip install ".[cluster]"` in a clone, here and on every worker.'
        raise InputError("needs Dask distributed", remedy, _KEY) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_WITHIN, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Give the address that `dask scheduler` printed, such as tcp://HOST:8786."
        raise InputError(f"no scheduler answers at {address} ({error})", remedy, _KEY) from None
    try:
        if not client.nthreads():
            _log.info("The cluster has no worker yet. Waiting for `dask worker %s`.", address)
        # As a task of its own it is sent once, and outlasts the loss of a worker.
        packed = client.submit(bytes, job.pack(), pure=False)
        positions = {client.submit(_run, packed, case, pure=False): i for i, case in cases.items()}
        for future in distributed.as_completed(list(positions), loop=client.loop):
            yield positions.pop(future), future.result()
    except (CancelledError, distributed.KilledWorker, distributed.comm.CommClosedError) as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        raise CampaignError(f"the cluster at {address} lost a case ({cause})") from None
    finally:
        # Closing a client that has lost its scheduler logs pages of tracebacks.
        noisy = logging.getLogger("distributed.client")
        was_disabled, noisy.disabled = noisy.disabled, True
        try:
            client.close()
        finally:
            noisy.disabled = was_disabled


def _run(packed: bytes, case: object) -> str:
    with _one_at_a_time:
        return _unpacked(packed).run(case)
