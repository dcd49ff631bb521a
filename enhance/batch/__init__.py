"""Many files, from a call to their outcomes. It may import `formats` and `methods`.

The files here hold the values that its folders pass to each other.
"""
