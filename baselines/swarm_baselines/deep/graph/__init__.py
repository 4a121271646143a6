"""`graph-lag`: message passing over the whole map, with a multiplier for each map."""
