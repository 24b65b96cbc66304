"""The daemon: one switch on asyncio. Start at `daemon.py`, which joins the parts.

`driver.py` runs the switch, `transport` gives it its links, and `plane` switches its calls' frames.
`api` and `ctl` are the operator's way in, and `telemetry` and `bgpls` tell what happens.
"""
