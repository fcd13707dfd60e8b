"""The equations of one time step: written once, and evaluated by either assembly."""
