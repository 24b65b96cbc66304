"""Plays the scenario of a lab file, for `pnnilab run`. Start at `player.py`.

The steps themselves are defined in `model/steps.py`, and `sources/scenario.py` reads them.
"""
