"""A worker process. It lives until its standard input closes, so it cannot outlive its parent.

It gets the parent's import path, the job, and then one case at a time, and answers each case.
"""

import os
import pickle
import sys
import threading
import traceback
from queue import SimpleQueue
from typing import BinaryIO

import cloudpickle

from .job import Job


def _listen(parent: BinaryIO, messages: SimpleQueue[bytes]) -> None:
    try:
        while True:
            messages.put(pickle.load(parent))
    finally:
        os._exit(0)  # even in the middle of a case


def _serve(orders: BinaryIO, answers: BinaryIO) -> None:
    messages: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(orders, messages), daemon=True).start()
    sys.path[:] = pickle.loads(messages.get())
    packed, job = messages.get(), None
    while case := messages.get():
        answer: str | Exception
        try:
            job = job or Job.unpack(packed)
            answer = job.run(pickle.loads(case))
        except Exception as error:
            error.add_note(f"In the worker:\n{traceback.format_exc()}")
            answer = error
        answers.write(cloudpickle.dumps(answer))
        answers.flush()


if __name__ == "__main__":
    # A user's code may print or read, which must not reach the pipes.
    with os.fdopen(os.dup(0), "rb") as _orders, os.fdopen(os.dup(1), "wb") as _answers:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        _serve(_orders, _answers)
