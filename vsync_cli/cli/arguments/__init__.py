"""Reads a command line: the table of options, their values, and what they imply."""
