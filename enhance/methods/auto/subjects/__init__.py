"""Recognise what a correction must treat with care: paper, skin and backlit heads."""
