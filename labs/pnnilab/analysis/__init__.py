"""How true an aggregation is, worked out with no daemon. Start at `group_report.py`.

`accuracy.py` has the measures.
"""
