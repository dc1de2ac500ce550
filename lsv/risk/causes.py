"""Why deltas and vegas may have no adjoint, in the words of the note that says so."""

NO_NUMBERS = "a script's values are not always numbers, so that some paths have no derivative"
STOPPED_SHORT = "the surface fit stopped short of the solution that its adjoint needs"
TOO_STEEP = "the smile is so steep that the derivatives of single paths explode"
TOO_WILD = "the vol of vol is so high that the derivatives of single paths explode"


class NoDerivativeError(Exception):
    """A sweep gave nothing of use, for this cause."""
