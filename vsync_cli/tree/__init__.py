"""Folders: scanning, filters, the listing's format, and safe changes."""
