"""A survey folder held for writing: its lock, its commits, and the files that follow them."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ...schemas.alert import Alert
from ...schemas.errors import SlowglowError
from . import cube_metadata, feed, settings_file
from .folder import CATALOGS, CUBE, FEED, LOCK, PLANES, PRODUCTS, REFERENCES, SOLUTIONS, Folder
from .ledger import KnownFile, Ledger, State
from .lock import locked


def calibration_files(state: State) -> dict[str, set[str | None]]:
    """The content-addressed files of a state's calibration, by sub-folder."""
    return {
        REFERENCES: {state.reference},
        PRODUCTS: set(state.products.values()),
        SOLUTIONS: {day.solution for day in state.days},
        PLANES: {day.plane for day in state.days},
    }


class Store:
    """Holds the lock until closed. ``folder`` and ``state`` are there once the survey `exists`."""

    folder: Folder
    state: State

    def __init__(self, root: Path, durable: bool = True) -> None:
        self.root, self.ledger, self.durable = root, Ledger(root), durable
        if root.exists() and not root.is_dir():
            raise SlowglowError(f"{root}: a file, not a survey's folder; the survey comes first")
        with ExitStack() as held:
            held.enter_context(
                locked(root / LOCK, f"{root}: another process is writing to this survey")
            )
            held.callback(self._leave_no_trace)
            if self.exists:
                folder, self.state = self.ledger.load()
                self.folder = replace(folder, durable=durable)
                self.folder.prepare()
                self.publish()  # the last writer may have died between its commit and this
            elif stray := [name for name in (CUBE, FEED) if (root / name).exists()]:
                raise SlowglowError(
                    f"{root}: it holds {stray[0]} but no ledger; restore ledger.sqlite from a "
                    "backup, or use another folder"
                )
            self._held = held.pop_all()

    def close(self) -> None:
        self._held.close()

    def _leave_no_trace(self) -> None:
        """The folder may have been named by mistake."""
        if not self.exists:
            (self.root / LOCK).unlink(missing_ok=True)

    @property
    def exists(self) -> bool:
        return self.ledger.path.exists()

    def create(self, folder: Folder, state: State) -> None:
        self.ledger.create(folder, state)
        self.folder, self.state = folder, state

    def commit(
        self, state: State, alerts: Sequence[Alert] = (), files: Sequence[KnownFile] = ()
    ) -> None:
        """Make ``state`` the survey's, in one transaction with the alerts that lead to it."""
        old = self.state
        self.ledger.commit(old, state, alerts, files, durable=self.durable)
        self.state = state
        if state is not old:
            self.publish()
            self.sweep(old)  # a reader may still be about to open the old state's files

    def publish(self) -> None:
        """Bring the files that are derived from the ledger up to date."""
        feed.publish(self.folder, self.ledger, self.state.n_alerts)
        cube_metadata.describe(self.folder, self.state.days)
        settings_file.write_copy(self.folder, self.state.config)

    def sweep(self, *also: State) -> None:
        """Delete the content-addressed files that neither the survey nor these states name."""
        named = [calibration_files(s) | {CATALOGS: {s.catalog}} for s in (self.state, *also)]
        for kind in named[0]:
            self.folder.sweep(kind, set().union(*(files[kind] for files in named)))
