"""The codecs, a module for each format. registry.py lists them."""
