"""The TCP connections to neighbours. Start at `links.py`, which holds the links and listens.

`link.py` dials and keeps the connection of one link, `connection.py` opens and authenticates one
connection, and `carrier.py` watches the interfaces.
"""
