"""A user's file -> one validated ratings value."""

from dissensus.ratings.options import ReadOptions
from dissensus.ratings.read import read_ratings
from dissensus.ratings.value import Ratings, Scale, Summary, Votes

__all__ = ["Ratings", "ReadOptions", "Scale", "Summary", "Votes", "read_ratings"]
