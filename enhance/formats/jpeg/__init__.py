"""JPEG. Reading, writing and splicing all go through `segments`; start at `codec`."""
