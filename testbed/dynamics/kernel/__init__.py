"""The integrator: classic Runge-Kutta on blocks of events, compiled for the processor's vectors.

The functions here do not compute. Run once, they write the machine code that does (see `code`).
Working memory is float32. Tie flows, not angles, are the states, so that no small difference of
large numbers arises. Whatever a block skips would have changed none of its lanes, so no result
depends on its neighbours.

Frequencies and flows are changes from the start of the event, so its past is all zeros, and the
standing imbalance that holds an offset cancels out. Only responders and relays see the offset.

No event stops early, since its zenith and peak flows are logged over the whole duration.
"""
