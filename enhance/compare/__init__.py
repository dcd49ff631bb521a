"""The contact sheet of `enhance compare`."""
