"""Patches, for a sender that has the receiver's old contents too. Start at parts.py."""
