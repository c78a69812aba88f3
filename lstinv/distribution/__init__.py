"""Distributions, and what models build them from. The public names live in `lstinv`."""

from lstinv.distribution._atoms import Atoms, common_step
from lstinv.distribution._class import Distribution, as_law, mixture, source_of
from lstinv.distribution._closed import ClosedSource
from lstinv.distribution._combine import Mixed, Moved, Summed, add, tail_from
from lstinv.distribution._discrete import Discrete
from lstinv.distribution._from_lst import from_lst
from lstinv.distribution._integrated import IntegratedSource
from lstinv.distribution._matrix import PhaseSource, RewardSource
from lstinv.distribution._moments import exact as exact_moments
from lstinv.distribution._numeric import NumericSource
from lstinv.distribution._settings import Settings, invert_values
from lstinv.distribution._source import Source
from lstinv.distribution._truncated import USUAL_DEPTH, Truncated

__all__ = [
    "USUAL_DEPTH",
    "Atoms",
    "ClosedSource",
    "Discrete",
    "Distribution",
    "IntegratedSource",
    "Mixed",
    "Moved",
    "NumericSource",
    "PhaseSource",
    "RewardSource",
    "Settings",
    "Source",
    "Summed",
    "Truncated",
    "add",
    "as_law",
    "common_step",
    "exact_moments",
    "from_lst",
    "invert_values",
    "mixture",
    "source_of",
    "tail_from",
]
