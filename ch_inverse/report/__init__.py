"""All that a fit is written as: JSON, table, formulas, figures and page."""
