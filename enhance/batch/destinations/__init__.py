"""Where results go. Each kind says which options it takes, names its outputs and opens its record.

It may import `plan`, `record` and `system`.
"""

import os
from collections.abc import Sequence

from enhance.batch.destinations.base import Destination
from enhance.batch.destinations.check import Check
from enhance.batch.destinations.folder import Folder
from enhance.batch.destinations.in_place import InPlace
from enhance.batch.destinations.single import File, Pipe
from enhance.batch.plan.inputs import STANDARD_STREAM
from enhance.formats import catalog


def choose(
    inputs: Sequence[str], output: str | None, in_place: bool, check: bool, has_list: bool
) -> type[Destination]:
    """The kind that a call means. --check can be added to any call, so it comes first."""
    if check or in_place:
        return Check if check else InPlace
    if output == STANDARD_STREAM or (output is None and tuple(inputs) == (STANDARD_STREAM,)):
        return Pipe
    is_single = len(inputs) == 1 and not has_list and not os.path.isdir(inputs[0])
    names_a_picture = output and catalog.extension(output) in catalog.BY_EXTENSION
    return File if is_single and names_a_picture and not os.path.isdir(output or "") else Folder
