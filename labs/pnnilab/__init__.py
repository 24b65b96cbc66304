"""Whole networks of switches, real or simulated. Start at `model/lab.py`, or at `cli/main.py`.

`sources` read a lab, `backends` start it, and `live` drives it once it runs. `sim` runs it in
virtual time. `scenario`, `chaos`, `conformance`, `studies` and `bench` put switches to the test.
"""
