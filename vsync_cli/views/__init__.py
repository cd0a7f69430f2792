"""Reversible views of compressed files, which change little when the contents change little.

formats.py says whether a file has a view, and loads no C. measuring.py says how long it would be,
unpacking.py makes it, and repacking.py turns it back. archive.py has their terms, errors and
limits.
"""
