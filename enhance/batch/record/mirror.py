"""`--update` into a folder: done means the same source and settings, and a whole output."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator

from enhance.batch.job import Job, Result, Task
from enhance.batch.outcome import FileError, RunError, cause
from enhance.batch.plan import outputs
from enhance.batch.record import content, store
from enhance.batch.record.ledger import Verdict
from enhance.batch.record.recipe import recipe
from enhance.batch.record.recorded import Recorded, settled_stamp, stamp, stamp_of
from enhance.batch.record.store import Damaged, Record, Row
from enhance.batch.system import files


class Mirror(Recorded):
    def __init__(
        self, folder: str, inputs: list[str], job: Job, dry_run: bool, warn: Callable[[str], None]
    ) -> None:
        super().__init__(job)
        self._folder = folder
        self._recipes = functools.cache(functools.partial(recipe, job))
        # A picture's outputs are judged one after the other.
        self._digest = functools.lru_cache(1)(lambda path, stamp: files.digest_of(path))
        self._real, self._resolve = os.path.realpath(folder), outputs.real_paths()
        self._way_to = functools.cache(lambda folder: _relative(folder, self._real))
        # The input folders as they start a row's `source`, and where each was before it moved.
        self._roots = [
            store.key(os.path.join(self._way_to(os.path.realpath(p)), "")) for p in inputs
        ]
        self._moves: dict[bytes, bytes] = {}
        path = os.path.join(folder, store.NAME)
        if dry_run and not os.path.exists(path):
            return
        try:
            self._open(folder, writable=not dry_run)
        except Damaged as damage:
            warn(f"{damage}; it {'would be' if dry_run else 'is being'} rebuilt")
            if not dry_run:
                try:
                    os.unlink(path)
                except OSError as error:
                    raise RunError(f"{path}: cannot replace it: {cause(error)}") from error
                self._open(folder, writable=True)

    def judge(self, task: Task, source: os.stat_result) -> Verdict:
        assert task.output
        self._refuse_record(task, source)
        book = self._records.get(self._folder)
        row = book.get(task.place) if book else None
        if not book or not row or not (now := self._as_it_is(task.output, row, task.is_copy)):
            return Verdict()
        is_same = stamp(source) == row.source_stamp
        is_same = is_same or self._digest(task.source, stamp(source)) == row.source_digest
        rival = self._rival(task, row)
        if is_same and row.recipe == self._recipe(task):
            now = now._replace(source_stamp=settled_stamp(source))
            if not rival and (path := self._source_of(task)) != row.source:
                self._note_move(row.source, path)
                now = now._replace(source=path)
            if now != row:
                book.put(task.place, now)
                self.save_if_due()
            reason = "its output was edited" if now.edited else "up to date"
            size = (now.width, now.height) if now.width else None
            return Verdict(reason, size=size, output_bytes=int(now.output_stamp.split()[0]))
        if (
            rival
            and not self._job.backs_up
            and files.digest_of(rival) != files.digest_of(task.source)
        ):
            raise FileError(
                f"{task.output} was made from {_relative(rival, os.curdir)}, another picture; "
                "choose another -o, mirror both with --root, or keep the first with --backup"
            )
        if now.edited:
            why = "settings have" if is_same else "source has"
            return Verdict(warning=f"replaced the edited {task.output}, as its {why} changed")
        return Verdict()

    def foresee(self, results: list[tuple[Task, Result]]) -> None:
        """Or after a kill, our own output would pass for somebody's edit, or for an input."""
        for task, result in results:
            self._records[self._folder].expect(task.place, result.output_digest)
        self._save()

    def note(self, task: Task, source: os.stat_result, result: Result) -> None:
        assert task.output
        origin = result.source_digest, settled_stamp(source)
        made = result.output_digest, stamp_of(task.output)
        row = Row(
            self._recipe(task),
            *origin,
            *made,
            self._source_of(task),
            False,
            b"",
            *result.size or (0, 0),
        )
        self._records[self._folder].put(task.place, row)

    def orphans(self, wanted: set[str]) -> Iterator[tuple[str, str, str]]:
        for book in self._records.values():
            for place, row in book.rows():
                row = row._replace(source=self._moved(row.source))
                source, output = row.source_from(self._real), os.path.join(self._folder, place)
                is_ours = source and any(_is_under(row.source, root) for root in self._roots)
                if place in wanted or not is_ours or not _is_gone(source):
                    continue
                if _is_gone(output):
                    self.forget(place)
                elif os.path.realpath(output) == os.path.join(self._real, place):  # by no link
                    with contextlib.suppress(OSError, FileError):
                        if files.digest_of(output) in (row.output_digest, row.coming):
                            yield place, _relative(source, os.curdir), output

    def forget(self, place: str) -> None:
        self._records[self._folder].remove(place)

    def close(self) -> None:
        with contextlib.ExitStack() as closing:
            closing.callback(super().close)
            for book in self._records.values() if self._moves else ():
                for place, row in book.rows():
                    book.put(place, row._replace(source=self._moved(row.source)))

    def _entry(self, task: Task) -> tuple[Record | None, str]:
        return self._records.get(self._folder), task.place

    def _recipe(self, task: Task) -> bytes:
        if task.is_copy:
            return b"copy, preserved" if self._job.preserve else b"copy"
        course = files.digest([task.course])[:8] if task.course else b""
        return self._recipes(task.extension, task.size) + course

    def _as_it_is(self, path: str, row: Row, is_copy: bool) -> Row | None:
        """An output's row, brought up to date. None if it is missing, damaged or never noted."""
        try:
            status = os.stat(path)
            if stamp(status) == row.output_stamp:
                return row
            digest = files.digest_of(path)
        except (OSError, FileError):
            return None
        row = row._replace(output_stamp=stamp(status), edited=digest != row.output_digest)
        if not row.edited:
            return row
        if not row.recipe or digest == row.coming or not status.st_size:
            return None
        size = (0, 0) if is_copy else content.size_if_whole(path, self._job)
        return size and row._replace(width=size[0], height=size[1])

    def _note_move(self, old: bytes, new: bytes) -> None:
        """A picture has moved. If its input folder did, so did those that have since gone."""
        for root in self._roots:
            if _is_under(new, root) and old.endswith(b"/" + new[len(root) :]):
                former = old[: len(old) - len(new) + len(root)]
                if _is_gone(os.path.join(self._real, os.fsdecode(former))):
                    self._moves[former] = root

    def _moved(self, source: bytes) -> bytes:
        moves = ((old, new) for old, new in self._moves.items() if _is_under(source, old))
        return next((new + source[len(old) :] for old, new in moves), source)

    def _rival(self, task: Task, row: Row) -> str:
        """The source on record, if that is another file and is still there."""
        if not row.source or row.source == self._source_of(task):
            return ""
        path = row.source_from(self._real)
        is_other = os.path.isfile(path) and files.identity_of(path) != files.identity_of(
            task.source
        )
        return path if is_other else ""

    def _source_of(self, task: Task) -> bytes:
        """Its path from the record, which stays the same when both are moved together."""
        folder, name = os.path.split(self._resolve(task.source))
        return store.key(os.path.join(self._way_to(folder), name))


def _is_under(source: bytes, root: bytes) -> bool:
    return source.startswith(root) and not source[len(root) :].startswith(b"../")


def _is_gone(path: str) -> bool:
    """What merely cannot be looked at is not."""
    try:
        os.lstat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def _relative(path: str, start: str) -> str:
    try:
        return os.path.relpath(path, start)
    except ValueError:  # on another drive
        return path
