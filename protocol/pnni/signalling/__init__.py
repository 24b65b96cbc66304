"""Source-routed calls with crankback. Start at `control.py`, which joins the parts.

A `call.py` exists only at its source. Every switch on its route has a `cross_connect.py` for it,
and every link a leg, in `link`. `planning` chooses routes, and `messages` has what messages say.
"""
