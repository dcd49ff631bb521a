"""EXIF, XMP, IPTC and colour profiles, in any format. It may import `libraries`."""
