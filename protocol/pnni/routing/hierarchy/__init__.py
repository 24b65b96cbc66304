"""Leaders, and the logical nodes that they run for their groups. Start at `hierarchy.py`.

`election.py` chooses a leader, `logical_node.py` advertises its group one level up, and
`handover.py` bridges the time between two leaders.
"""
