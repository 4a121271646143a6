import os

# TorchRL imports Ray, which reads these on import, before the RLlib recipe could set them.
os.environ.update(
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_ENABLE_AUTO_CONNECT="0", RAY_USAGE_STATS_ENABLED="0"
)
