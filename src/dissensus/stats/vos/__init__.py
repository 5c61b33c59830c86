"""Variance of opinion scores: the labels, their uncertainty, and what they go with."""
