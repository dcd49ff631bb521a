"""`--update`: open the right kind of ledger."""

import contextlib
import os
from collections.abc import Callable

from enhance.batch.job import Job
from enhance.batch.plan.outputs import Plan, Request
from enhance.batch.record import store
from enhance.batch.record.in_place import InPlace, Marks
from enhance.batch.record.ledger import Ledger
from enhance.batch.record.mirror import Mirror


def begin(
    job: Job, request: Request, work: Plan, dry_run: bool, warn: Callable[[str], None]
) -> Ledger:
    """Open and lock the record."""
    if job.check:
        return Marks(job)
    if work.folder:
        return Mirror(work.folder, list(filter(os.path.isdir, request.inputs)), job, dry_run, warn)
    return InPlace(work.tasks, [*request.inputs, *request.listed], job, dry_run)


def earlier_outputs(folder: str, names: list[str]) -> dict[str, str]:
    """Those of these files in a real `folder` that we made, each with its source, if known."""
    if not os.path.exists(os.path.join(folder, store.NAME)):
        return {}
    try:
        with contextlib.closing(store.Record(folder, writable=False)) as book:
            rows = {name: book.get(name) for name in names}
    except store.Damaged:  # which the run goes on to report
        return {}
    return {name: row.source_from(folder) for name, row in rows.items() if row}
