"""The review page's controls: its filter, its list of choices, and the bar that saves them."""

import os

from enhance.review.choices import RulesFile
from enhance.review.markup import as_attribute, text


def filter_form(labels: dict[str, str], has_choices: bool) -> str:
    """The HTML of the filter. It gets a button for each kind of entry in `labels`."""
    shown = {"": "all"} | labels | ({"chosen": "your choices"} if has_choices else {})
    buttons = "".join(
        f'<button type="button" value="{kind}" aria-pressed="{str(not kind).lower()}">'
        f"{label.capitalize()}</button>"
        for kind, label in shown.items()
    )
    return f"""<form id="filter" role="search" autocomplete="off" hidden>
<input type="search" id="query" aria-label="Filter" placeholder="Filter by name or finding">
<div role="group" aria-label="Show">{buttons}</div><output id="shown"></output></form>"""


def rerun_hint(rules: RulesFile) -> str:
    return f"""<p id="rerun">To keep and apply your choices, run
<code>{text(rules.command, 100_000)}</code></p>"""


def choice_bar(rules: RulesFile) -> str:
    """The HTML of the save bar and legend. It precedes the pictures, so Tab reaches it first."""
    # Choices are listed in the keyboard's order: 1 to 9, then 0, then the letters.
    choices = sorted(rules.choices, key=lambda choice: choice.key.replace("0", "9+"))
    setup = {
        "rules": os.path.abspath(rules.path),
        "download": os.path.basename(rules.download),
        "stamp": rules.stamp,
        "choices": [each._asdict() | {"rule": rules.texts[each.name]} for each in choices],
    }
    options = "".join(f'<option value="{each.name}">{each.label}</option>' for each in choices)
    meanings = "".join(
        f"<div><dt><kbd>{each.key}</kbd> {each.label}</dt><dd>{text(each.meaning)}</dd></div>"
        for each in choices
    )
    return f"""<footer id="saving" data-setup='{as_attribute(setup)}' hidden>
<div id="steps" hidden><ol>
<li>Move the download to <code>{text(os.path.abspath(rules.download), 4000)}</code>, under that
name and in place of any earlier one.</li>
<li>In <code>{text(os.getcwd(), 4000)}</code>, run this. It takes your choices into
{text(os.path.basename(rules.path))}, and keeps the rules that are there.
<code id="command">{text(rules.command, 100_000)}</code>{rules.caveat}</li></ol>
<button type="button" id="close-steps">Close</button></div>
<p id="notice" role="status"></p>
<p id="stale" role="alert" hidden>Your choices have changed since the download. Save again.</p>
<div id="actions"><output></output>
<button type="button" id="save">Save rules</button>
<button type="button" id="undo">Undo</button>
<select id="for-all" aria-label="The choice for all that are shown">{options}</select>
<button type="button" id="give-all">Give to all shown</button></div></footer>
<details id="legend" hidden><summary>What the choices do</summary><dl>{meanings}</dl>
<p>Click a choice, or press its key with the pointer or the focus on a picture. Enter leaves the
filter's field. A choice that is known to change nothing is left out. The browser remembers
your choices, and can undo them, until a run has applied them.</p>
</details>"""
