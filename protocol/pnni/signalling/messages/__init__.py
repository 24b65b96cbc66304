"""What signalling messages say, as plain values. Start at `setup.py`.

`clearing.py` has the reasons why a call ends, and `transit_lists.py` the route that a SETUP holds.
`spectrum.py` has the sets of wavelengths that a lightpath is offered.
"""
