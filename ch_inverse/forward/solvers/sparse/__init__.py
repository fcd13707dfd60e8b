"""The solvers that need assembled matrices, and so DOLFINx. A whole box does without them."""
