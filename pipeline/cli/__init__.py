"""The ``slowglow`` command.

Every module here registers its commands with ``app``. Each imports what it needs inside the
command, so that ``--help`` stays quick.
"""

from ..process.interrupt import quiet_interrupt


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with its status."""
    with quiet_interrupt(last=arguments is None):
        from .app import run

        run(arguments)
