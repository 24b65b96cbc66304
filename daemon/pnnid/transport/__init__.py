"""The TCP connections to neighbours. Start at `links.py`, which dials and listens.

`connection.py` opens and authenticates one connection, and `carrier.py` watches the interfaces.
"""
