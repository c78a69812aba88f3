"""Whole distributions from Laplace-Stieltjes transforms."""
