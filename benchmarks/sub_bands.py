"""How much of the steady sky leaks into a day's map when weights and flags change.

    python -m benchmarks.sub_bands [--channels 256] [--seed 201] [--dec 55]

One noiseless sky in CHIME's response is reduced under 12 days' weights. Each sub-band's daily gain
is fitted, a missing sub-band is filled from its own mean over the days, and they are combined with
fixed weights. Whatever still varies is leak. Figures are mJy rms over days and pixels; the thermal
noise with no flags is 0.15.
"""

import argparse

import numpy as np

from slowglow.schemas.base import Floats
from slowglow.schemas.simulation import ChimeSettings, SkySettings, chime_patch
from slowglow.stages.simulation.chime_faults import relative_weights
from slowglow.stages.simulation.chime_sky import ChimeSky
from slowglow.stages.sky.sub_bands import band_of, sub_band_maps

DAYS = 12
RUN_MHZ = 6.0
"""Interference comes in runs of channels, as wide as a television station."""
MASKED_FOR_GOOD, RUNS_FLAGGED_DAILY, CHANNELS_FLAGGED_DAILY = 0.33, 0.03, 0.03


def daily_weights(settings: SkySettings, mhz: Floats, interference: bool) -> Floats:
    """Shape ``(days, 2, channels, 1, columns)``."""
    rng, run = np.random.default_rng(settings.seed), ((mhz - mhz[0]) / RUN_MHZ).astype(int)
    weight = np.stack([relative_weights(settings, day, mhz.size) for day in range(DAYS)])
    if interference:
        runs = rng.random((DAYS, run[-1] + 1)) < RUNS_FLAGGED_DAILY
        runs |= rng.random(run[-1] + 1) < MASKED_FOR_GOOD
        weight[runs[:, run] | (rng.random((DAYS, mhz.size)) < CHANNELS_FLAGGED_DAILY)] = 0
    return np.asarray(weight.swapaxes(1, 2) / (2 * mhz.size * settings.sigma_mjy**2))


def weighted_means(sky: Floats, weight: Floats, count: int) -> tuple[Floats, Floats]:
    """The usual average over the channels and polarisations of each sub-band."""
    total, weighted = (
        values.sum(axis=0).reshape(count, -1, *values.shape[2:]).sum(axis=1)
        for values in (weight, weight * sky)
    )
    with np.errstate(invalid="ignore"):
        return weighted / total, np.broadcast_to(total, weighted.shape)


def leak_and_noise(days: list[tuple[Floats, Floats]]) -> tuple[float, float]:
    """The second is the noise that the weights claim for the same combination."""
    flux, weight = (np.ma.masked_invalid(np.stack(values)) for values in zip(*days, strict=True))
    share = weight.mean(axis=0) / weight.mean(axis=0).sum(axis=0)
    steady = flux.mean(axis=0)
    gain = (flux * steady).sum(axis=(2, 3)) / (steady**2 * ~flux.mask).sum(axis=(2, 3))
    flux = flux / gain[..., None, None]
    change = (share * (flux - flux.mean(axis=0))).sum(axis=1)
    variance = (share**2 / weight).sum(axis=1)
    return float(change.var(axis=0, ddof=1).mean() ** 0.5), float(variance.mean() ** 0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the leak from changing flags.")
    parser.add_argument("--channels", type=int, default=256, help="a multiple of 32")
    parser.add_argument("--seed", type=int, default=201)
    parser.add_argument("--dec", type=float, default=55)
    arguments = parser.parse_args()
    settings = SkySettings(
        chime=ChimeSettings(channels=arguments.channels),
        grid=chime_patch(dec_deg=arguments.dec, n_ra=256, n_el=16),
        faults=frozenset({"sources", "mismatch"}),
        seed=arguments.seed,
        days=DAYS,
    )
    run = ChimeSky(settings)
    sky = np.ascontiguousarray(run.true_sky_mjy(0).swapaxes(0, 1))
    print(f"the band average's scatter over the sky is {sky.mean(axis=(0, 1)).std():.0f} mJy")
    for interference in (False, True):
        weights = daily_weights(settings, run.mhz, interference)
        print(
            f"\n{np.mean(weights == 0):.0%} flagged\nsub-bands  weighted mean (noise)  fit (noise)"
        )
        for count in (1, 8, 16, 32):
            usual = leak_and_noise([weighted_means(sky, day, count) for day in weights])
            band = band_of(run.mhz, count)
            fitted = leak_and_noise([sub_band_maps(band, sky, day) for day in weights])
            print("{:9}  {:13.4f} ({:.3f})  {:.4f} ({:.3f})".format(count, *usual, *fitted))


if __name__ == "__main__":
    main()
