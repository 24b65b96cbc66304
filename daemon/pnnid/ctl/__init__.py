"""`pnnictl`. It imports as little as it can, so that it starts quickly.

Start at `main.py`, which has most verbs. `watching.py` has those that stream, `client.py` asks the
daemon's API, and `render.py` turns the answers into text.
"""
