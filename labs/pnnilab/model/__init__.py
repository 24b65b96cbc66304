"""What a lab is, whether it runs or not. Start at `lab.py`.

The others derive groups, addresses and the daemons' configurations, and say when it has converged.
"""
