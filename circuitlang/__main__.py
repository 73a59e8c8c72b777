"""`python -m circuitlang`."""

from circuitlang._cli import main

if __name__ == "__main__":
    main()
