"""Who is reliable, and who prefers what."""
