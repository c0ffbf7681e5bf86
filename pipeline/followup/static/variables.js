// The light curves of the most modulated sources.
"use strict";

const curves = pageData();
for (const box of document.querySelectorAll("[data-curve]")) {
  const points = curves[box.dataset.curve].map(([t, value, error]) => ({ t, value, error }));
  const xRange = padded([points[0].t - 0.5, points.at(-1).t + 0.5], 0.02);
  const yRange = padded(extent(points.flatMap((p) => [p.value - p.error, p.value + p.error])));
  const options = { height: 180, xRange, yRange, yLabel: "Flux (mJy)", label: "Light curve" };
  responsive(box, () => drawPoints(axes(box, options), points, "measured", points.length > 100 ? 1.5 : 2.5));
}
