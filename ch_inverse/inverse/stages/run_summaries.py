"""A summary of each run: its corrected frames, its noise, its camera and its kinetics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...observation.camera import Camera
from ...observation.repairs import Repairs
from ...results import Kinetics
from ...series import Series
from ..data.noise import NoiseLevel, measure_noise
from ..data.prepared import PreparedSeries
from ..data.scan import Scan
from ..fit_options import FitOptions
from ..interfaces.segmentation import Segmentation, recorded_segmentation
from ..kinetics.measurement import measure_kinetics
from ..prepared_runs import steadied
from .grey_scale import GreyScale

# Between unrelated frames, the logarithm of the domain size L scatters by this much, divided by the
# square root of the number of domains.
SIZE_SCATTER = 0.55
GROWTH_Z_SCORE = 4  # Domains grow if log L rises by this many standard deviations of its scatter.
TREND_PROBABILITY = 0.005  # Growth is steady if the p-value of Kendall's trend test is smaller.
MIN_STEADY_GROWTH = 0.05  # Steady growth counts, whatever its z-score, if log L rises by this much.
MIN_VARIANCE_KEPT = 1 / 3  # A pattern that keeps less of its variance is not separating.


@dataclass(frozen=True)
class RunSummary:
    """The corrected frames of a run. `data` is None if no fit has used them.

    `phases` is the segmentation of the recorded frames, if they end as two distinct phases.
    """

    scan: Scan
    noise: NoiseLevel
    camera: Camera
    repairs: Repairs
    kinetics: Kinetics
    data: PreparedSeries | None
    phases: Segmentation | None

    @property
    def growth(self) -> tuple[float, float] | None:
        """The first and last domain size, if the domains grow by more than noise could."""
        sizes, spectra = self.kinetics.domain_size, self.kinetics.structure_factor
        sizes = sizes[np.isfinite(sizes)]
        if (
            len(sizes) < 2
            or not spectra
            or spectra.variance[-1] < MIN_VARIANCE_KEPT * spectra.variance[0]
        ):
            return None
        from scipy.stats import kendalltau  # Slow to import, and few fits need it.

        ends, lengths = sizes[[0, -1]], np.array(self.scan.series.length)
        domains = np.prod(2 * lengths / ends[:, None], axis=1)
        gain = np.log(ends[1] / ends[0])
        steady = (
            kendalltau(np.arange(len(sizes)), sizes, alternative="greater").pvalue
            < TREND_PROBABILITY
        )
        clear = gain > GROWTH_Z_SCORE * SIZE_SCATTER * np.sqrt(np.sum(1 / domains))
        return (
            (float(ends[0]), float(ends[1]))
            if clear or (steady and gain > MIN_STEADY_GROWTH)
            else None
        )


def summarize_runs(
    series: Sequence[Series],
    options: FitOptions,
    prepared: Sequence[PreparedSeries] = (),
    scale: GreyScale | None = None,
) -> list[RunSummary]:
    """Return a summary of each run, from its `prepared` frames where there are any. Collective.

    The prepared frames are already on the `scale`, and the others are put on it.
    """
    known, found = {data.acquisition.run: data for data in prepared}, []
    for run, one in enumerate(series):
        data = known.get(run)
        scan, acquisition = (data.scan, data.acquisition) if data else steadied(one, options)
        camera = acquisition.camera
        scan = scale.scan(scan) if scale and not data else scan
        noise = measure_noise(scan, options.comm)
        phases = recorded_segmentation(one, acquisition, options)
        kinetics = measure_kinetics(scan, noise, camera.blur, options, phases)
        found.append(RunSummary(scan, noise, camera, acquisition.repairs, kinetics, data, phases))
    return found
