"""Calls on one link. Start at `interface.py`, the signalling side of a port.

`leg.py` is the state machine of one call on that link, and `admission.py` counts its bandwidth.
"""
