"""Decides what each output shows. No I/O: every call is given the time."""
