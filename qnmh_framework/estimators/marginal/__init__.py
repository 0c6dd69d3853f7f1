"""The marginal filter: particles for some states, and in each a Kalman filter for the others.

``linear_states`` finds the states that are linear Gaussian given the rest. ``codegen`` writes a new
model whose state holds their moments in place of them, and whose observation's density is the
Kalman filter's prediction. ``filter`` runs particles on that, and ``estimator`` draws the paths.
"""
