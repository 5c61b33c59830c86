"""How countries, labs and panels use one scale differently (Saupe and Del Pin 2025)."""
