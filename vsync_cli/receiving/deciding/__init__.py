"""Finds out what the destination needs. It creates, replaces and deletes nothing."""
