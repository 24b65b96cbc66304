"""The daemon's own switches, exchanging real bytes in virtual time."""
