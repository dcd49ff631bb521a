"""The record of --update: an SQLite file of what earlier runs did, and what follows from it."""
