"""Reads files' contents: as one sequence, or into digests and summaries."""
