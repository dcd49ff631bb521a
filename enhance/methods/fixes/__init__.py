"""Specialists that each mend one named fault, by as much as they measure. It may import `core`.

Each has a `fit`, which takes a `small.Small` and returns a transform, or None if it finds no fault.
"""
