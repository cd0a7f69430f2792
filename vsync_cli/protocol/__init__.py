"""What docs/internals/protocol.md describes. Each message's writer and reader stand in one file."""
