"""SQLite databases: telling them from other files, and reading and writing them while in use."""
