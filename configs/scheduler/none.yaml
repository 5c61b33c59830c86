# A constant learning rate.

# The class of a torch scheduler, which then steps once an epoch.
_target_: null
