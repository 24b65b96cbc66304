"""What a daemon tells of itself. Start at `journal.py`, through which the switch's events pass.

The others write logs, metrics, captures, recordings and the Wireshark dissector.
"""
