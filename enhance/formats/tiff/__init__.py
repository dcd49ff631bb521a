"""TIFF and BigTIFF, including GeoTIFF maps and microscope stacks. Start reading at `codec`."""
