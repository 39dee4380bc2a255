"""`python -m rdx.cli`."""

from rdx.cli.app import main

if __name__ == "__main__":
    main()
