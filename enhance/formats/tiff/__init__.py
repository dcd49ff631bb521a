"""TIFF and BigTIFF, with maps and stacks. Start at `codec`."""
