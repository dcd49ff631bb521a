"""Frames that must not flicker: each is measured, then steered by the trend of its neighbours.

It knows a method only through its settings, `fitting` and the `Transform` interface.
"""
