# Write the log as a CSV file under `logs/`.

# The class of a Lightning logger.
_target_: lightning.pytorch.loggers.CSVLogger
