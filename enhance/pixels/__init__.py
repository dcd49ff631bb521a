"""Work on decoded samples: their ranges and colours, resizing, and palettes for the web."""
