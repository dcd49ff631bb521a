"""A worker process for small files. It answers pickled bundles until its input ends."""

import os
import pickle
import signal

from enhance import _process
from enhance.batch.outcome import FileError
from enhance.batch.system import files, runtime
from enhance.batch.system.resources import Allowance, TooLarge
from enhance.formats.libraries import messages

GREETING = b"enhance worker\n"


def main() -> None:
    # A signal may go to the whole process group. The run then waits for our file, and closes us.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    requests, answers = open(0, "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(2, 1)  # Nothing that a library prints may get among the answers.
    _process.is_owned = True
    runtime.prepare(keep_freed_memory=True)
    load_work, allowance = pickle.load(requests)
    work, resources = load_work(), Allowance(allowance)
    answers.write(GREETING)
    answers.flush()
    with messages.diverted():
        while requests.peek(1):
            try:
                answer = work(pickle.load(requests), resources)
            except (FileError, TooLarge) as error:
                answer = error
            try:
                pickle.dump(answer, answers)
                answers.flush()
            except OSError:  # The run was killed, so nobody will rename what we have written.
                for result in answer if isinstance(answer, list) else ():
                    files.discard(result.temporary)
                break
    os._exit(0)  # Unloading the libraries would only keep the run waiting.
