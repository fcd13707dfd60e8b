"""`python -m ch_inverse` is the `ch-inverse` command."""

from .cli import main

if __name__ == "__main__":
    main()
