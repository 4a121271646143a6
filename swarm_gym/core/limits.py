"""Sizes past which input is refused before anything large is allocated."""

MAX_FILE_BYTES = 2**30
MAX_YAML_BYTES = 2**16
MAX_PIXELS = 100_000_000
# Pixel corners on the outline of an image's free space.
MAX_WALL_POINTS = 2_000_000
# At about 200 bytes an edge, the scenario file of such a map is near MAX_FILE_BYTES.
MAX_MAP_EDGES = 4_500_000
MAX_MOVES = 50_000_000
# Dense tables over observations and actions, or over vertices and clock ticks.
MAX_TABLE_CELLS = 250_000_000
