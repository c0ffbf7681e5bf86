"""``python -m slowglow``: the same as the ``slowglow`` command."""

from .pipeline.cli import main

if __name__ == "__main__":
    main()
