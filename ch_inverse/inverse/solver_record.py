"""What the user is told of the solver that made the frames."""

from ..results import SchemeRecord


def scheme_record(space: str | None, first_order: bool, dimension: int) -> SchemeRecord:
    points = ("three", "five", "seven")[dimension - 1]
    sentences = {
        "differences": (
            f"The samples follow {points}-point differences or finite volumes, and were fitted "
            "with that stencil."
        ),
        "spectral": (
            "The samples follow spectral derivatives on their own grid, and were fitted with them."
        ),
        "elements": "The values follow linear elements on their mesh, and were fitted with them.",
        "other": (
            "The frames show the error of a solver's grid. Its leading terms were fitted, and the "
            "bands allow for the rest."
        ),
    }
    steps = "The error of first-order time steps shows, and was taken out."
    summary = " ".join([*([sentences[space]] if space else []), *[steps] * first_order])
    return SchemeRecord(space, first_order, summary)
