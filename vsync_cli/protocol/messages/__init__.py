"""One module for each message, with its record, its writer and its reader."""
