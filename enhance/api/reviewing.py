"""Set up a run's review page: its choices, its rules file, and the command that applies them."""

import contextlib
import hashlib
import itertools
import os
from collections.abc import Iterator

from enhance.api import config
from enhance.api.options import Options
from enhance.api.rules import Rules, renamed_download_warnings, saved_choices_path
from enhance.api.saved_choices import STAMP, as_toml
from enhance.batch.outcome import CallError
from enhance.batch.system import files, paths
from enhance.batch.task import RunSettings
from enhance.methods.settings import Convert
from enhance.review import choices, earlier
from enhance.review.page import ReviewPage


def warnings(o: Options, page: str) -> Iterator[str]:
    """Warn that a run without --rules ignores the choices made on the previous review page."""
    if not (note := earlier.rules_note(page)):
        return
    path = earlier.resolve_path(page, note.file)
    yield from renamed_download_warnings(path)
    # No warning is needed if --update's database tracks the rules' results, as it then keeps them.
    has_record = o.in_place or os.path.exists(os.path.join(o.output or "", files.RECORD))
    is_kept = o.update and note.is_recorded and has_record
    undoes = bool(note.digest) and os.path.isfile(path) and not is_kept
    if undoes or os.path.isfile(saved_choices_path(path)):
        yield (
            f"{path}: warning: your choices are not applied"
            f"{', and their results will be replaced' * (undoes and not o.in_place)}; "
            f"give --rules {paths.command([path])}"
        )


def page(o: Options, path: str, applied: Rules, settings: RunSettings) -> ReviewPage:
    """Create the review page at `path`. `applied` holds the rules that this run follows."""
    target, rules = o.rules or _default_rules_path(path), applied
    if not o.rules:  # Show the choices in the rules file that the page will save to.
        with contextlib.suppress(CallError):
            rules = Rules(target, applied.default)
    # Without --update, an --in-place rerun would enhance this run's results a second time.
    added = ["--rules", target] * (not o.rules) + ["--update"] * (o.in_place and not o.update)
    is_final = o.in_place and not o.check and not (o.backup and o.update)
    caveat = "A replaced picture can be redone only if its run had --backup and --update."
    offered, stamp = choices.offered(rules.default), STAMP.search(rules.text)
    if isinstance(o.method, Convert):  # `convert` enhances nothing that could be undone.
        offered = [each for each in offered if each.name not in ("original", "gentler")]
    last = earlier.rules_note(path)
    saving = choices.RulesFile(
        path=target,
        digest=hashlib.sha256(rules.text.encode()).hexdigest()[:16] * bool(rules.text),
        is_recorded=bool(last and last.is_recorded) if o.check else o.update,
        download=saved_choices_path(target),
        stamp=stamp[1] if stamp else "",
        command=paths.command(["enhance", o.method.name, *added, *o.words]),
        caveat=caveat * is_final,
        choices=offered,
        texts={each.name: as_toml(each.rule) for each in offered},
        treatments={each.name: rules.treatment_of(each.rule) for each in offered},
        treatment_for=rules.treatment_for,
        applied=applied.treatment_for,
        settings=settings,
    )
    return ReviewPage(o.method.name, o.check, path, saving, o.update)


def _default_rules_path(page: str) -> str:
    """The rules file that the last page saved to, or else an unused name such as rules-2.toml."""
    if note := earlier.rules_note(page):
        path = earlier.resolve_path(page, note.file)
        with contextlib.suppress(OSError, ValueError), open(path, "rb") as file:
            if note.digest or STAMP.match(config.toml_text(file.read())):
                return path
    names = (f"rules{f'-{number}' * (number > 1)}.toml" for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))
