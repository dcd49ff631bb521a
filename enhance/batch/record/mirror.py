"""`--update` into a folder: done means the same source and settings, and a whole output."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator

from enhance.batch.job import Job, Result, Task
from enhance.batch.outcome import FileError, RunError, cause
from enhance.batch.plan import outputs
from enhance.batch.record import content, ownership, store
from enhance.batch.record.ledger import Verdict
from enhance.batch.record.recipe import recipe
from enhance.batch.record.recorded import Recorded, settled_stamp, stamp
from enhance.batch.record.store import Damaged, Record, Row
from enhance.batch.system import files
from enhance.batch.system.files import is_under

COPY = b"copy"  # starts the recipe of a file that is no picture


class Mirror(Recorded):
    def __init__(
        self, folder: str, inputs: list[str], job: Job, dry_run: bool, warn: Callable[[str], None]
    ) -> None:
        super().__init__(job)
        self._folder = folder
        self._recipes = functools.cache(functools.partial(recipe, job))
        # A picture's outputs are judged one after the other.
        self._digest = functools.lru_cache(1)(lambda path, stamp: files.digest_of(path))
        self.real_folder, self._resolve = os.path.realpath(folder), outputs.real_paths()
        self._way_to = functools.cache(lambda folder: relative(folder, self.real_folder))
        self.roots = [os.path.realpath(path) for path in inputs]  # the input folders
        self._moves: dict[str, str] = {}  # where each is now, by where it was
        self._users_copies: set[str] = set()  # places where our copy replaces an identical file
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
            now = now._replace(source_stamp=settled_stamp(source), kept=False)
            if not rival and (path := self._source_of(task)) != row.source:
                self._note_move(row.source_from(self.real_folder), self._resolve(task.source))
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
                f"{task.output} was made from {relative(rival)}, another picture; "
                "choose another -o, mirror both with --root, or keep the first with --backup"
            )
        if not is_same and not self._job.backs_up:
            self._protect_moved_source(task.output, row)
        if now.edited:
            why = "settings have" if is_same else "source has"
            return Verdict(warning=f"replaced the edited {task.output}, as its {why} changed")
        return Verdict()

    def foresee(self, results: list[tuple[Task, Result]]) -> None:
        """Record each digest before the rename, so that a killed run still knows its outputs."""
        for task, result in results:
            if result.output_digest == result.source_digest and self._is_users_copy(task, result):
                self._users_copies.add(task.place)
            self._records[self._folder].expect(task.place, result.output_digest)
        self._save()

    def note(self, task: Task, source: os.stat_result, result: Result) -> None:
        assert task.output
        output_stamp = receipt = ""
        with contextlib.suppress(OSError):  # Whoever watches the folder may have moved it on.
            status = os.stat(task.output)
            output_stamp = stamp(status)
            receipt = "" if task.place in self._users_copies else ownership.receipt(status, source)
        origin = self._recipe(task), result.source_digest, settled_stamp(source)
        row = Row(*origin, result.output_digest, output_stamp, self._source_of(task))
        width, height = result.size or (0, 0)
        self.put(task.place, row._replace(width=width, height=height, receipt=receipt))

    def rows(self) -> Iterator[tuple[str, Row, str]]:
        """Each output's place and row, and its source's real path if that is known."""
        for book in self._records.values():
            for place, row in book.rows():
                source = row.source_from(self.real_folder)
                old = next((old for old in self._moves if is_under(source, old)), None)
                yield place, row, self._moves[old] + source[len(old) :] if old else source

    def path_of(self, place: str) -> str:
        return os.path.join(self._folder, place)

    def put(self, place: str, row: Row) -> None:
        self._records[self._folder].put(place, row)

    def forget(self, place: str) -> None:
        self._records[self._folder].remove(place)

    def close(self) -> None:
        with contextlib.ExitStack() as closing:
            closing.callback(super().close)
            for place, row, source in self.rows() if self._moves else ():
                if source:
                    self.put(
                        place, row._replace(source=store.key(relative(source, self.real_folder)))
                    )

    def _protect_moved_source(self, path: str, row: Row) -> None:
        if ownership.is_moved_source(row, os.stat(path), files.digest_of(path)):
            raise FileError(
                f"{path} is an earlier original of that name, and not our output; "
                "move it away, or keep it with --backup"
            )

    def _is_users_copy(self, task: Task, result: Result) -> bool:
        """Whether a file that we did not write already has this result's bytes."""
        assert task.output
        with contextlib.suppress(OSError, FileError):
            status, row = os.stat(task.output), self._records[self._folder].get(task.place)
            if status.st_size == result.output_bytes:
                is_ours = row and ownership.matches_receipt(row, status)
                return not is_ours and files.digest_of(task.output) == result.output_digest
        return False

    def _entry(self, task: Task) -> tuple[Record | None, str]:
        return self._records.get(self._folder), task.place

    def _recipe(self, task: Task) -> bytes:
        if task.is_copy:
            return COPY + b", preserved" * self._job.preserve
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

    def _note_move(self, old: str, new: str) -> None:
        """A picture has moved. If its input folder did, so did those that have since gone."""
        for root in self.roots:
            former = old.removesuffix(new[len(root) :])
            if is_under(new, root) and former != old and is_gone(former):
                self._moves[former] = root

    def _rival(self, task: Task, row: Row) -> str:
        """The source on record, if that is another file and is still there."""
        if not row.source or row.source == self._source_of(task):
            return ""
        path = row.source_from(self.real_folder)
        is_other = os.path.isfile(path) and files.identity_of(path) != files.identity_of(
            task.source
        )
        return path if is_other else ""

    def _source_of(self, task: Task) -> bytes:
        """Its path from the record, which stays the same when both are moved together."""
        folder, name = os.path.split(self._resolve(task.source))
        return store.key(os.path.join(self._way_to(folder), name))


def is_gone(path: str) -> bool:
    """A file that only cannot be looked at, for lack of permission say, does not count as gone."""
    try:
        os.lstat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def relative(path: str, start: str = os.curdir) -> str:
    try:
        return os.path.relpath(path, start)
    except ValueError:  # It is on another drive.
        return path
