"""JPEG XL, through libjxl itself or, where that is out of reach, through imagecodecs."""
