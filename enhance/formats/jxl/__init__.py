"""JPEG XL, through libjxl directly or, if that cannot be loaded, through imagecodecs."""
