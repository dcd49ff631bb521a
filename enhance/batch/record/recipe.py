"""A digest of every setting that shapes an output."""

import dataclasses
import json

from enhance.batch.job import Job
from enhance.batch.system import files
from enhance.formats.resizing.size import Size

# Records of format 1 count these at their defaults too. Any other setting counts only when it is
# changed, so that a version with more settings redoes nothing. Never add to this.
_ALWAYS_COUNTED = {
    "mdr": "range color",
    "apl": "brightness gamma sharpness window",
    "logaffine": "parameters",
    "fuzzy": "parameters windows crispness",
    "vhist": "focus focus_weight edge_weight edge_threshold max_step output_range boundary_control",
}


def recipe(job: Job, extension: str = "", size: Size | None = None) -> bytes:
    always = _ALWAYS_COUNTED.get(job.method.name, "").split()
    settings = {
        field.name: getattr(job.method, field.name)
        for field in dataclasses.fields(job.method)
        if field.name in always or getattr(job.method, field.name) != field.default
    }
    settings |= {
        "method": job.method.name,
        "strength": float(job.strength),
        "fit_on": job.fitted and job.fitted.digest.hex(),
        "format": extension or None,
        "resize": size,
        "series": job.series,
        "depth": job.depth,
        "quality": job.quality,
        "strip": job.strip,
        "preserve": job.preserve,
    }
    given = {name: v for name, v in settings.items() if v is not None and v is not False}
    return files.digest([json.dumps(given, sort_keys=True).encode()])[:16]
