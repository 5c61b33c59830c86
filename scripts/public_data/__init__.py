"""Where each published study comes from, and how it becomes a part of the data folder. One file a study."""
