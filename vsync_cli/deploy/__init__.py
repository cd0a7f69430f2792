"""`vsync setup`: installs this version on a host."""
