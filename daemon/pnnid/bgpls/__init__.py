"""Exports the switch's view to controllers, as BGP-LS. See docs/bgp-ls.md.

A daemon that has no controller does not load the speaker.
"""
