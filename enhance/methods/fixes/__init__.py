"""Each fix corrects one named fault, by as much as it measures. This package may import `core`.

A fix's `fit` takes a `small.Small` and returns a transform, or None if it finds no fault.
"""
