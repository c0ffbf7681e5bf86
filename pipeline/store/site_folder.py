"""Where a survey's site goes, with the notes that one refresh leaves for the next."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class SiteFolder:
    pages: Path
    notes: Path

    @staticmethod
    def of(root: Path, elsewhere: Path | None = None) -> "SiteFolder":
        """A site that goes elsewhere writes nothing into the survey, which may be read-only."""
        if elsewhere is None or elsewhere.resolve() == (root / "site").resolve():
            return SiteFolder(root / "site", root / "cache")
        return SiteFolder(elsewhere.absolute(), elsewhere.absolute() / ".slowglow")

    @property
    def lock(self) -> Path:
        return self.notes / "site.lock"

    @property
    def stamp(self) -> Path:
        return self.notes / "site.stamp"

    @property
    def memory(self) -> Path:
        return self.notes / "site.json"
