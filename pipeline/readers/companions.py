"""The files that imagers and source finders write beside an image, as their names tell.

They carry the image's unit, beam and date, so nothing in their headers sets them apart.
"""

import gzip
import re
from contextlib import suppress
from pathlib import Path

NOISE_MAP = "noise map"

_EXTENSION = re.compile(r"\.(fits?|fts)(\.(gz|fz))?$", re.I)
_KINDS = {
    NOISE_MAP: "rms|rmsd_i|rms_?map|noise|noise_?map|sigma|std|stddev|err|error",
    "background map": "bkg|background|mean_i|mean_?map",
    "point spread function": "psf",
    "dirty image": "dirty",
    "model image": "model|gaus_model|component_?map",
    "residual image": "residual|resid|resid_gaus|component_?residual",
    "map of weights or of the primary beam": "weights?|sumwt|sensitivity|beam",
    "mask": "mask",
    "map of the spectrum's slope": r"alpha|alpha\.error|tt[1-9]|taylor\.[1-9]",
}
_QUALIFIERS = r"([-_.](pb|pbcor|tt0|subim|restored|conv|cutout|crop))*"
_PREFIXES = r"(noisemap|meanmap|componentmap|componentresidual|residual|weights|psf|mask)\."
_NOISE_ENDINGS = (
    *(gap + word for word in ("rms", "RMS", "noise", "noiseMap") for gap in "_.-"),
    *(".pybdsf.rmsd_I", ".pybdsm.rmsd_I"),
)
_HEADER_BYTES = 20 * 2880


def kind_of(word: str) -> str | None:
    """The kind of companion that a whole word names, such as an extension's name."""
    return next((kind for kind, own in _KINDS.items() if re.fullmatch(own, word, re.I)), None)


def companion_kind(name: str) -> str | None:
    """What a FITS file's name says that it is, if not an image of the sky."""
    stem = _EXTENSION.sub("", name).lower()
    if prefix := re.match(_PREFIXES, stem):
        return kind_of(prefix[1])
    if re.search(r"(?<!image)\.pb(\.tt0)?$", stem):  # CASA's. WSClean's -pb is a corrected image.
        return kind_of("beam")
    ending = (k for k, own in _KINDS.items() if re.search(rf"(^|[-_.])({own}){_QUALIFIERS}$", stem))
    return next(ending, None)


def noise_map_of(image: Path) -> Path | None:
    """The noise map beside an image, or beside the file that it links to."""
    for path in dict.fromkeys((image, image.resolve())):
        stem = _EXTENSION.sub("", path.name)
        stems = [stem + ending for ending in _NOISE_ENDINGS]
        stems += [f"noiseMap.{stem}", re.sub(r"(?<=[-_.])image$|(?<=\.)(?=subim$)", _rms, stem)]
        for other in (other for other in stems if other != stem):
            for extension in dict.fromkeys((path.name[len(stem) :], ".fits", ".fits.gz")):
                with suppress(OSError):  # the name may be too long
                    if (found := path.with_name(other + extension)).exists():
                        return found
    return None


def _rms(match: re.Match[str]) -> str:
    return "rms" if match[0] else "rms."


def reason_to_pass_over(path: Path) -> str | None:
    """Why a file that was found in a folder is no epoch.

    WSClean writes an image for each channel and for all (MFS), each with and without the
    primary beam corrected (-pb). The corrected one of all channels is the epoch.
    """
    if not _EXTENSION.search(path.name):
        return None
    if companion_kind(path.name):
        return None if _is_healpix(path) else "companions of images"
    better = (
        re.sub(r"-\d{4}(?=(-[A-Z]+)?-image(-pb)?\.)", "-MFS", path.name),
        re.sub(r"-image\.(?=fits)", "-image-pb.", path.name),
    )
    if any(name != path.name and path.with_name(name).exists() for name in better):
        return "images that WSClean's MFS or -pb image stands for"
    return None


def _is_healpix(path: Path) -> bool:
    """A HEALPix map may be called anything."""
    with suppress(Exception), (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        return re.search(rb"ORDERING=|PIXTYPE = 'HEALPIX", file.read(_HEADER_BYTES)) is not None
    return False
