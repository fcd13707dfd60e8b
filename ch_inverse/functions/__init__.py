"""Functions that users give: formulas, laws of φ, and fields of position."""
