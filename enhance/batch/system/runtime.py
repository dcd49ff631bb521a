"""Settings of the whole process. Nothing is changed in a program that calls us as a library."""

import contextlib
import gc
import os
import sys

from enhance import _process
from enhance.batch.system import heap


def prepare(keep_freed_memory: bool = False) -> None:
    """Call before anything imports NumPy or OpenCV, which read the environment as they load."""
    if not _process.is_owned:
        return
    if keep_freed_memory:
        heap.keep_freed_memory()
    if "numpy" in sys.modules and os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        from enhance.batch.system import blas

        blas.set_threads(1)  # A Dask worker may have loaded NumPy, which has read its count.
    # Workers are the parallelism. The libraries' own threads would multiply with them.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    # --max-pixels is the one limit.
    os.environ["OPENCV_IO_MAX_IMAGE_PIXELS"] = str(2**40)
    os.environ["OPENCV_IO_MAX_IMAGE_WIDTH"] = os.environ["OPENCV_IO_MAX_IMAGE_HEIGHT"] = str(2**30)
    os.environ["OPENCV_LOG_LEVEL"] = "SILENT"  # Some of its messages go to standard output.

    if "cv2" not in sys.modules:
        gc.disable()  # Modules make no garbage, and searching them for it slows start and exit.
        import cv2

        gc.freeze()
        gc.enable()

    import cv2

    cv2.setNumThreads(1)


def allow_many_open_files() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        if _process.is_owned:
            _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
