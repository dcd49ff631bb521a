"""What runs on a Dask worker."""

import os
import pickle

from enhance import _process
from enhance._version import __version__
from enhance.batch.outcome import FileError
from enhance.batch.system import limits, runtime
from enhance.batch.system.resources import Resources

# Each pass's resources. Those of a halted pass stay here, closed, to turn away its late tasks.
_passes: dict[str, Resources] = {}


def process(version: str, pass_id: str, work_and_bundle: bytes) -> object:
    """Raises only if this worker is unfit, as one that joins in mid-run may be."""
    if version != __version__:
        raise RuntimeError(f"it has enhance {__version__}")
    _process.is_owned = True
    runtime.prepare()  # It must come before unpickling, which imports the codecs.
    work, bundle = pickle.loads(work_and_bundle)
    if bundle[0].data is None:
        os.stat(bundle[0].source)
    try:
        return work(bundle, _resources(pass_id))
    except FileError as error:
        return error


def halt(pass_id: str) -> bool:
    """Let no more of a pass's pictures start. Say whether all that had started are done."""
    return _passes.setdefault(pass_id, Resources(1, 0)).close()


def _resources(pass_id: str) -> Resources:
    if pass_id in _passes:
        return _passes[pass_id]

    from distributed import get_worker

    # Dask pauses a worker at 80 % of its limit. Its threads are the parallelism: a kernel gets one.
    memory = min(get_worker().memory_manager.memory_limit or float("inf"), limits.memory())
    return _passes.setdefault(pass_id, Resources(1, int(0.6 * memory)))
