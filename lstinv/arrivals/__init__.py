"""Arrival processes: streams whose gaps may be bursty and correlated, and rates that change with time."""

from lstinv.arrivals._markovian import MAP, MMPP
from lstinv.arrivals._schedule import Schedule
from lstinv.arrivals._semi_markov import Renewal, SemiMarkov

__all__ = ["MAP", "MMPP", "Renewal", "Schedule", "SemiMarkov"]
