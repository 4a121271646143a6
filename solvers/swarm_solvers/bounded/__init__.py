"""Plans with a guarantee, when each safety function is only known to lie between two bounds.

A failure ends a run and stops its clock. So whatever the policy, its success is least with every edge at its
lower bound, and its expected time is greatest with every edge at its upper bound. The problem is

    maximise  success(policy; lower)  subject to  worst expected time(policy; upper) <= deadline.

The objective and the constraint belong to different Markov chains, so no one occupation measure expresses
both. But until a robot fails it learns nothing, so every policy is a mixture of routes with fixed travel
times, and in that mixture both are linear.
"""
