"""`StudyDataModule`, `DisagreementModule`, and what they need. `runs/` has what the commands add."""
