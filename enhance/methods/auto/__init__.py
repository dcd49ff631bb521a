"""`auto`: a small network decides what is wrong, and the papers' transforms mend it."""
