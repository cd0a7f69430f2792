"""The conversation about sequences. It knows no files, sockets, clocks or printing."""
