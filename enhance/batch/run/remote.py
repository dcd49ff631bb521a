"""What runs on a Dask worker."""

import os

import enhance
from enhance.batch.job import Bundle, Job, Result
from enhance.batch.system import limits, runtime
from enhance.batch.system.resources import Resources

# By run. One that was halted stays, closed, to turn away tasks that were still on their way.
_runs: dict[str, Resources] = {}


def process(version: str, job: Job, bundle: Bundle) -> list[Result]:
    """Raises only if this worker is unfit, as one that joins in mid-run may be."""
    if version != enhance.__version__:
        raise RuntimeError(f"it has enhance {enhance.__version__}")
    if bundle[0].data is None:
        os.stat(bundle[0].source)
    runtime.prepare()

    from enhance.batch.run import work

    return work.process(job, bundle, _resources(job.run_id))


def halt(run_id: str) -> bool:
    """Let no more of a run's pictures start. Say whether all that had started are done."""
    return _runs.setdefault(run_id, Resources(1, 0)).close()


def _resources(run_id: str) -> Resources:
    if run_id in _runs:
        return _runs[run_id]

    from distributed import get_worker

    # Dask pauses a worker at 80 % of its limit. Its threads are the parallelism: a kernel gets one.
    memory = min(get_worker().memory_manager.memory_limit or float("inf"), limits.memory())
    return _runs.setdefault(run_id, Resources(1, int(0.6 * memory)))
