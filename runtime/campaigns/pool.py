"""Runs cases in worker processes on this machine.

These are plain subprocesses. Those of `multiprocessing` would run the user's script again as
they start, and would outlive a parent that is killed.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from queue import SimpleQueue

import cloudpickle

from ..host.processes import own_session
from .errors import CampaignError
from .job import Job

_BLAS_THREADS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class _Worker:
    def __init__(self, job: bytes, scratch: str) -> None:
        self._unsent = [pickle.dumps(sys.path), job]
        # In a group of its own, it leaves Ctrl-C to the parent.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **dict.fromkeys(_BLAS_THREADS, "1"), "TMPDIR": scratch},
            **own_session(),
        )

    def run(self, case: object) -> str:
        process = self._process
        assert process.stdin and process.stdout
        messages, self._unsent = [*self._unsent, cloudpickle.dumps(case)], []
        try:
            for message in messages:
                pickle.dump(message, process.stdin)
            process.stdin.flush()
            answer: str | Exception = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.kill()
            raise CampaignError(f"a worker ended with exit code {process.wait()}") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        with suppress(OSError), self._process:
            self.kill()
        self._process.wait()


def in_processes(
    job: Job, cases: Mapping[int, object], count: int
) -> Generator[tuple[int, str], None, None]:
    """Yield each case's position and result as it finishes. Closing this ends the workers."""
    idle: SimpleQueue[_Worker] = SimpleQueue()

    def run(index: int) -> tuple[int, str]:
        worker = idle.get()
        try:
            return index, worker.run(cases[index])
        finally:
            idle.put(worker)

    packed, workers = job.pack(), []
    with ExitStack() as opened:
        # A worker that is killed cannot remove its own temporary files.
        scratch = opened.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        for _ in range(count):
            workers.append(worker := _Worker(packed, scratch))
            opened.callback(worker.close)
            idle.put(worker)
        threads = opened.enter_context(ThreadPoolExecutor(count))
        try:
            for future in as_completed([threads.submit(run, index) for index in cases]):
                yield future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            for worker in workers:
                worker.kill()
