"""BLAKE3 by *branches*, so that a digest can be taken in any order, and mended after an edit.

BLAKE3 is a binary tree over chunks of 1,024 bytes. A branch is the subtree over a range that is a
power of two long and begins at a multiple of that; the last may be shorter. Its value, of 32 bytes,
depends on those bytes and their place alone, and the digest on the branches' values alone.

The `blake3` package computes the same digests, but keeps these values to itself.
"""

from vsync_cli.codes._kernels import branches, root

__all__ = ["VALUE_SIZE", "branches", "root"]

VALUE_SIZE = 32
