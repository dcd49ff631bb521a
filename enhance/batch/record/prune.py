"""`--prune`: remove the outputs of sources that are gone."""

import os
from collections.abc import Iterator

from enhance.batch.job import Task
from enhance.batch.outcome import FileError, Outcome, Status, cause
from enhance.batch.record.ledger import Ledger
from enhance.batch.system.backup import Backup


def run(
    ledger: Ledger, tasks: list[Task], backup: Backup | None, dry_run: bool
) -> Iterator[Outcome]:
    for place, source, output in ledger.orphans({task.place for task in tasks}):
        try:
            if not dry_run:
                if backup:
                    backup.keep(output, place)
                os.unlink(output)
                ledger.forget(place)
        except (OSError, FileError) as error:
            yield Outcome(source, output, Status.FAILED, f"cannot remove {output}: {cause(error)}")
        else:
            yield Outcome(source, output, Status.REMOVED, "its source is gone")
