"""Which declarations the path family takes."""

from structgm.families.entrywise import leftovers
from structgm.families.model import Model, Unrecognised, refuse_leftovers
from structgm.families.paths.convex import ConvexPaths
from structgm.language.declaration import Declaration
from structgm.language.eigenvalues import EigenvalueLimit
from structgm.language.l1 import L1
from structgm.language.path_likelihood import PathLikelihood


def recognise(declaration: Declaration) -> Model:
    """A model from `sem`, or one `path_likelihood` with ℓ1 terms and limits on entries."""
    if any(term.keyword == "sem" for _, term in declaration.terms):
        from structgm.families.paths.confirmatory import Confirmatory

        return Confirmatory(declaration)
    for weight, term in declaration.terms:
        if isinstance(term, PathLikelihood) and weight > 0:
            model = ConvexPaths(declaration, term, weight)
            break
    else:
        raise Unrecognised("Paths without a path_likelihood")
    reading = model.reading
    terms, constraints = leftovers(declaration, reading)
    others = list(terms)
    del others[next(k for k, item in enumerate(terms) if item[1] is term and item[0] > 0)]
    others += [(1.0, each) for each in reading.terms if not isinstance(each, L1)]
    limits = [each for each in reading.constraints if isinstance(each, EigenvalueLimit)]
    refuse_leftovers(others, [*constraints, *limits])
    return model
