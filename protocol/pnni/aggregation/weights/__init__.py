"""Weights: what to advertise for a logical link, given all the paths behind it.

Start at `conventional.py`. `stretch.py` has the weights that rest on the stretch factor.
"""

from pnni.aggregation.interface import Weights
from pnni.aggregation.weights import conventional, stretch

WEIGHTS = {
    "staircase": Weights(conventional.staircase),
    "widest": Weights(conventional.widest),
    "shortest": Weights(conventional.shortest),
    "best-case": Weights(conventional.best_case),
    "worst-case": Weights(conventional.worst_case),
    "cspa": Weights(stretch.cspa, {"alpha": stretch.Alpha.parse}),
    "modified-best-case": Weights(conventional.best_case, stretch=stretch.least_excess),
}
