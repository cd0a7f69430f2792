"""Reads, compares and sets owners, modes, times, ACLs and extended attributes."""
