"""Whatever turns circuits into counts, behind the protocol in `protocol`."""
