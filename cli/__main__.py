"""`python -m crowdbid.cli`."""

from crowdbid.cli import main

if __name__ == "__main__":
    main()
