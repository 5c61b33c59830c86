"""Colour profiles and code points -> sRGB."""
