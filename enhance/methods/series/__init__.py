"""--series: each frame is measured, then adjusted to its neighbours' trend, to remove flicker.

This package uses a method only through its settings, `fitting` and the `Transform` interface.
"""
