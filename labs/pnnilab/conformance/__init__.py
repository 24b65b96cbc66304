"""A black-box tester for docs/protocol.md. It shares the codec with the daemon, and no more.

Start at any module of `cases`, and then at `testbed.py`, which gives a case its neighbours.
`neighbour.py` speaks routing for one of them, `calls.py` signalling, and `records.py` builds PTSEs.
`connection.py` carries their frames, and `transcript.py` notes those and waits for them.
`registry.py` lists the cases, `runner.py` runs them, and `target.py` describes the switch under
test. `vectors.py` writes the examples for other implementers' codecs.
"""
