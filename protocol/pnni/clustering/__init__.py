"""Switches form peer groups among themselves. Start at `organiser.py`.

After Fukushima, Harai, Arakawa and Murata, "A Distributed Clustering Method for Hierarchical
Routing in Large-Scaled Wavelength Routed Networks". docs/clustering.md says what is added to it.
"""
