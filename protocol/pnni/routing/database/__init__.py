"""The PTSEs that a switch holds, and what they say. Start at `database.py`.

`members.py` reads one node's PTSEs, and `topology.py` works out which members can reach which.
"""
