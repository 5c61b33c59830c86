"""Arguments -> calls. The only place that prints or exits."""
