"""The standard streams, and ending a command with the right exit code."""

import contextlib
import os
import re
import sys
from collections.abc import Iterable, Iterator
from typing import IO, Any

import click

from enhance.batch.outcome import CallError, RunError, cause
from enhance.batch.system import limits, runtime
from enhance.batch.system.runtime import Interrupted, Signals

NO_PICTURE_ON_TERMINAL = (
    "will not write a picture to a terminal; redirect it, or give a file with -o"
)
# Control characters, line separators, text-direction overrides, and bytes that are not UTF-8.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_CLOSED_PIPE_EXIT_CODE = 141  # what a shell reports for a process that SIGPIPE ended


def printable(text: str) -> str:
    r"""Escape the characters that could break a line or control a terminal.

    >>> print(printable("a\nb\udcff"))
    a\nb\xff
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1].replace("udc", "x"), text)


def say(message: str) -> None:
    """Print a line to standard error. If that stream is closed, the work still goes on."""
    with contextlib.suppress(OSError), _above_bar():
        sys.stderr.write(f"enhance: {printable(message)}\n")
        sys.stderr.flush()


def emit(data: str | bytes) -> None:
    """Write to standard output: a string as an escaped line, or bytes unchanged."""
    if isinstance(data, str):
        data = f"{printable(data)}\n".encode(sys.stdout.encoding, "backslashreplace")
    try:
        rest = memoryview(data)
        with _above_bar() if sys.stdout.isatty() else contextlib.nullcontext():
            while rest:  # With PYTHONUNBUFFERED, a write may be partial.
                rest = rest[sys.stdout.buffer.write(rest) :]
            sys.stdout.buffer.flush()
    except OSError as error:
        _redirect_to_null(sys.stdout)
        if isinstance(error, BrokenPipeError):
            raise
        raise RunError(f"standard output: {cause(error)}") from error


def bar(total: int, title: str, items: Iterable[Any] | None = None) -> Any:
    """A progress bar. Iterating it yields the `items`, and counts them."""
    import threading

    from tqdm import tqdm  # tqdm is slow to import, so only a run with a bar loads it.

    tqdm.set_lock(threading.RLock())  # tqdm's default is a lock between processes.
    return tqdm(items, total=total, desc=title, unit="file", dynamic_ncols=True)


def _above_bar() -> Any:
    """A context that hides any progress bar, so that a line can be written above it."""
    module = sys.modules.get("tqdm")  # If tqdm is not loaded, there is no bar.
    return module.tqdm.external_write_mode(sys.stderr) if module else contextlib.nullcontext()


@contextlib.contextmanager
def command(jobs: int | None) -> Iterator[Signals]:
    """Wrap a command: catch signals, silence codecs, and turn errors into exit codes."""
    from enhance.formats import messages

    _open_missing_streams()
    try:
        with runtime.owned(), Signals().caught() as signals, messages.diverted():
            yield signals
    except CallError as error:
        raise click.UsageError(printable(str(error))) from None
    except RunError as error:
        say(str(error))
        sys.exit(1)
    except Interrupted as interruption:
        interruption.pass_on()
        sys.exit(128 + interruption.number)
    except BrokenPipeError:
        sys.exit(_CLOSED_PIPE_EXIT_CODE)
    except Exception as error:
        # Under a memory limit, an import or a new thread can fail with any kind of exception.
        if not isinstance(error, MemoryError) and not limits.is_capped():
            raise
        fewer = ", or try fewer workers with -j" if (jobs or limits.cores()) > 1 else ""
        say(f"not enough memory ({type(error).__name__}); raise the limit (ulimit -v){fewer}")
        sys.exit(1)
    finally:
        try:
            sys.stderr.flush()
        except OSError:
            _redirect_to_null(sys.stderr)


def _redirect_to_null(stream: IO[Any]) -> None:
    """Point a broken stream at the null device, or Python's flush at exit would fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _open_missing_streams() -> None:
    """Replace closed standard streams with the null device, so no file reuses their descriptors."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
