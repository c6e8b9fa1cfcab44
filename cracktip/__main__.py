"""python -m cracktip, the same as the command cracktip."""

from pipeline.cli import main

if __name__ == "__main__":
    main()
