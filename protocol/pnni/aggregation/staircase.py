"""Staircase weights: every trade between bandwidth, delay and jitter that the paths offer."""

from pnni.model.qos import Staircase


def staircase(offers: Staircase) -> Staircase:
    return offers
