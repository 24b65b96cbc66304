"""Choosing a route. Start at `planner.py`."""
