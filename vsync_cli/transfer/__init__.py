"""One run, from either end: handshake, listing, files, verification."""
