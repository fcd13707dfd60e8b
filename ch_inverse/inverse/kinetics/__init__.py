"""What a movie shows without a model: how its domains grow, and how its waves did at first."""
