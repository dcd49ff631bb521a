"""Each fix measures one fault, such as haze, and corrects it. This package may import `core`.

A fix's `fit` takes a small copy of the picture, and returns a transform, or None if all is well.
"""
