"""Constraints that do not simply hold components: rigid bodies, and faces that slide.

They are exact, with no penalty and no further unknowns. The displacement stays on the set that they
allow, and Newton's method works in that set's tangent space: the residual is P r and the matrix is
P (K + G) P + d (I − P). P projects on the tangent space, G is the stiffness that the forces gain
from the set's curvature, and d is a typical stiffness that keeps the matrix regular.
"""
