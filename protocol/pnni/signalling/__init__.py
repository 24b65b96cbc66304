"""Source-routed calls with crankback. `control.py` joins the parts."""
