"""Frames that must not flicker: each is measured, then steered by the trend of its neighbours.

It may import every method.
"""
