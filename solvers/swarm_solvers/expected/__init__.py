"""The best chance of success with the expected time within the deadline.

The unknown is an occupation measure: x(m) is the expected number of uses of move m, whose time is t(m) and
whose chance of failure is f(m). With the deadline D, the problem is the linear program

    minimise    f . x
    subject to  flow out of v - flow into v = 1 at the start, and 0 elsewhere but the target
                (t + d) . x <= D   for all delays d with 0 <= d <= ratio * t and sum(d) <= budget

The delays range over the budgeted uncertainty set of Bertsimas and Sim. Without uncertainty, d = 0.
"""
