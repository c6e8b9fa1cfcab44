"""python -m pipeline, the same as cracktip."""

from pipeline.cli import main

if __name__ == "__main__":
    main()
