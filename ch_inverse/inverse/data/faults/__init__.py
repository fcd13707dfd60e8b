"""The measurements behind the checks: each module looks for one kind of fault in a series."""
