"""A folder of tables, figures and JSON."""

import json
import tempfile
from pathlib import Path

from ...schemas.errors import SlowglowError
from ...schemas.offline import Comparison, RateResult, ThresholdResult
from .tables import comparison_tables, markdown, rate_tables, threshold_tables


def prepare_folder(folder: Path) -> None:
    """Make the folder, so that a bad one is refused before anything is computed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise SlowglowError(
            f"{folder}: cannot write in this folder ({error.strerror}); choose another"
        ) from None


def write_report(folder: Path, result: RateResult | ThresholdResult | Comparison) -> None:
    """Write NAME.md, NAME.json and the figures, where NAME is rate, threshold or compare."""
    from .figures import rate_figures, threshold_figures

    if isinstance(result, RateResult):
        name, tables, figures = "rate", rate_tables(result), rate_figures(result)
    elif isinstance(result, ThresholdResult):
        name, tables, figures = "threshold", threshold_tables(result), threshold_figures(result)
    else:
        name, tables, figures = "compare", comparison_tables(result), {}
    prepare_folder(folder)
    page = [f"# slowglow {name}\n", markdown(tables)]
    for stem, figure in figures.items():
        figure.savefig(folder / f"{stem}.png", dpi=130)
        page.append(f"![{stem.replace('_', ' ')}]({stem}.png)\n")
    (folder / f"{name}.md").write_text("\n".join(page), encoding="utf-8")
    document = json.dumps(result.model_dump(mode="json"), indent=2)
    (folder / f"{name}.json").write_text(document + "\n", encoding="utf-8")
