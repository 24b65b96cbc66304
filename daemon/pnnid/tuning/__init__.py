"""Fits Python to a daemon of which a lab runs hundreds. Each module stands alone.

`imports.py` shortens the start, `loop.py` makes timers finer, and `collector.py` paces the garbage
collector.
"""
