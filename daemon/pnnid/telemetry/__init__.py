"""What a daemon tells of itself. Start at `journal.py`, through which the switch's events pass.

`logs.py` writes the log, `story.py` words a call's steps, and `metrics.py` formats the metrics.
`capture.py` writes what crosses the links, through `pcapng.py`, and `wireshark` makes the dissector
that reads it. `recording.py` writes the switch's input. `appending.py` opens both kinds of file.
"""
