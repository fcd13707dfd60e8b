"""Where an equation is evaluated. Each space has the operations of `physics.term.Space`."""
