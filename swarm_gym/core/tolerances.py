"""How far past the deadline a time may lie and still count as keeping it. Each is a share of the deadline."""

# A deadline this little short of the smallest feasible one is taken to equal it.
FEASIBILITY_TOLERANCE = 1e-12
# The rounding of a sum of travel times, or of the simplex method.
TIME_TOLERANCE = 1e-9
# A clock's span is a whole number of ticks, each of which was rounded.
CLOCK_TOLERANCE = 1e-8
# A policy that was learned in single precision, or read back from rounded figures.
POLICY_TOLERANCE = 1e-6
