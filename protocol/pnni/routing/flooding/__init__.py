"""Spreading PTSEs, and removing them again. Start at `flooding.py`.

`origination.py` keeps a node's own PTSEs up to date, and `damping.py` decides which changes are
worth sending.
"""
