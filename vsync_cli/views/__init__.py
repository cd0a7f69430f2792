"""Reversible views of packed files and programs, which change little when the contents do.

glance.py says whether a file may have a view, from registry.py alone. finding.py finds its members,
unpacking.py makes the view, and repacking.py turns it back. Each format is a codec in codecs/, and
codec.py says what one must do. Nothing outside this package knows a format.
"""
