"""Running an encoder fast: the device and the precision, batches, fused layers and int8."""
