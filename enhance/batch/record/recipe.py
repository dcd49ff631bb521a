"""A recipe is a digest of every setting that shapes an output."""

import dataclasses
import json

from enhance import catalog
from enhance.batch.record import migration
from enhance.batch.system import files
from enhance.batch.task import RunSettings, Step, Treatment
from enhance.pixels.size import Size


def recipe(
    treatment: Treatment, run: RunSettings, extension: str = "", size: Size | None = None
) -> bytes:
    first, *later = map(_settings_of, treatment.steps)
    settings = first | {
        "then": later or None,
        "fit_on": treatment.fit_on_digest.hex() or None,
        "format": extension or None,
        "resize": size,
        "fill": run.fill if size else None,
        "series": treatment.series,
        "depth": run.depth,
        "quality": _quality(run, extension),
        "strip": run.strip,
        "metadata": None if run.metadata in ("all", "none") else run.metadata,
        "web": run.web,
        "preserve": run.preserve,
    }
    given = {name: v for name, v in settings.items() if v is not None and v is not False}
    return files.digest([json.dumps(given, sort_keys=True).encode()])[:16]


def _settings_of(step: Step) -> dict[str, object]:
    """Return a step's settings, without defaults, so that adding a setting changes no digest."""
    method, always = step.method, migration.ALWAYS_HASHED.get(step.method.name, "").split()
    return {
        field.name: getattr(method, field.name)
        for field in dataclasses.fields(method)
        if field.name in always or getattr(method, field.name) != field.default
    } | {"method": method.name, "strength": float(step.strength)}


def _quality(run: RunSettings, extension: str) -> object:
    """Return the --quality values that affect an output: only its format's, if that is known."""
    if extension:
        return run.quality_of(catalog.TARGETS[extension])
    qualities = dict(run.quality)
    return qualities if qualities.keys() - {""} else qualities.get("")
