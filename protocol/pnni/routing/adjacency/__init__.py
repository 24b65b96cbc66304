"""Meeting a neighbour. Start at `hello.py`, which finds out who is at the far end of a port.

`peer.py` then synchronises the two databases, and `outbound.py` sends PTSEs until they are
acknowledged. `settings.py` compares the two ends' settings.
"""
