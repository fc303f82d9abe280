"""Private. One module per algorithm, joining the physics to an integrator.

Section and equation numbers are those of the paper, arXiv:1603.05910. A *leg* is the visible part
of a tau's decay, and y is the tau's energy over the leg's, which is the paper's 1/z. A *prompt* leg
is a lepton that does not come from a tau, and so has y = 1. The *response* of a hadronic tau is its
measured over its true pT.

A *kernel* is a compiled function. It computes on 32 numbers at once, and each of those 32 places is
a *lane*. A lane holds an event in the quadrature, and an integration point in the methods that
sample. A *slot* is a point's index in the arrays that store an event's points.

The *survey* is the quick quadrature in `proposal/`, which finds where the posterior lies before any
point is drawn. docs/proposal.md derives it, and defines the other terms that are used here.
"""
