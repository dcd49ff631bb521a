"""Bytes to pictures and back. `codec` is the way in; nothing here knows the methods."""
