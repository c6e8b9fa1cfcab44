"""Fit the frames of one load cycle together.

Whatever the metal has been through, they differ almost elastically:

    u(P) = residual + P · elastic + contact near the valley + reversed yielding near the tip

The residual holds the plastic zone, the wake and everything about the reference. It drops out of
any difference between two frames, so crack length, applied K and ranges come from differences.

    geometry, response = choose_geometry(...)    # plain data: points, tips, annuli and orders
    fit = CycleFit(peak, geometry, options)      # each design is built once
    fit.peak, fit.step(field), fit.range_to(valley)
"""
