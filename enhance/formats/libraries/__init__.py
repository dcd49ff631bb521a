"""OpenCV and Pillow as codecs. It imports neither `files` nor `metadata`."""
