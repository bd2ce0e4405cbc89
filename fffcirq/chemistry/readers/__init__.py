"""Problems from outside: molecules, and the files that other programs write."""
