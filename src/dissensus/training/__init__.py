"""`StudyDataModule`, `DisagreementModule`, and the recipes by which the commands train with them."""
