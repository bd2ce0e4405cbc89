"""Classical states that stand in for the quantum one, behind the protocol in `protocol`."""
