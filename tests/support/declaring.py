"""A model that is nothing but its parameters."""

import qnmh_framework as qn
from qnmh_framework.distributions import Normal


class Blank(qn.StateSpaceModel):
    def initial(self, theta):
        return Normal(0, 1)

    def transition(self, theta, x, step):
        return Normal(x, 1)

    def observation(self, theta, x, step):
        return Normal(x, 1)


def declare(**members):
    return type("Declared", (Blank,), members)()
