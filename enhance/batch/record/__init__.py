"""The record: the SQLite file in which --update notes what it did, so later runs can skip it."""
