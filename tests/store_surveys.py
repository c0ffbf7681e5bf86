"""Archive three tiny surveys in the current format. Run it once, when that format is new."""

import tarfile
import tempfile
from pathlib import Path

from crashes import FLUX, GRID, deliver, deliver_sub_bands
from skies import ring_day

from slowglow import Survey, load_config
from slowglow.pipeline.store.ledger import FORMAT_VERSION

if __name__ == "__main__":
    path = Path(__file__).parent / "data" / f"surveys-format-{FORMAT_VERSION}.tar.gz"
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(path, "x:gz") as archive:
        for kind in ("plain", "calibrated"):
            folder, plain = Path(scratch, kind), kind == "plain"
            config = load_config(
                plain=plain, search={"window_days": 10}, calibration={"warmup_days": 4}
            )
            with Survey(folder, config) as survey:
                survey.add(ring_day(GRID, 0, FLUX[0]))
            deliver(folder, plain)
            archive.add(folder, kind)
        deliver_sub_bands(folder := Path(scratch, "sub-bands"), range(3), plain=True)
        archive.add(folder, folder.name)
