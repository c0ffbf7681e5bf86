// The health page's charts.
"use strict";

const { days, sky, depth_mjy: depth } = pageData();

/** Each of the `series` is a style, and functions that give a day's value and error. */
function byDay(id, yLabel, series, fixedRange) {
  const box = byId(id);
  if (!box) return;
  const drawn = series.map(([style, value, error = () => null]) => ({
    style,
    points: days
      .map((day) => ({ t: day.mjd, value: value(day), error: error(day), aside: day.set_aside }))
      .filter((point) => point.value !== null),
  }));
  // One wild day, which has been set aside for it, must not flatten all the others.
  const every = drawn.flatMap(({ points }) => points);
  const kept = every.some((p) => !p.aside) ? every.filter((p) => !p.aside) : every;
  if (!kept.length) return box.append(html("p", { class: "note" }, "Not measured yet."));
  const reach = kept.flatMap((p) => [p.value - p.error, p.value + p.error]);
  const yRange = padded(fixedRange ?? extent(reach), 0.1);
  const xRange = padded([days[0].mjd - 1, days.at(-1).mjd + 1], 0.01);
  responsive(box, () => {
    const chart = axes(box, { height: 270, xRange, yRange, yLabel, label: `${yLabel} by date` });
    const { layer, x, y } = chart;
    const bands = days
      .filter((day) => day.set_aside)
      .map(({ mjd }) => `M${x(mjd - 0.5)} 0H${x(mjd + 0.5) + 1}V${y(yRange[0])}H${x(mjd - 0.5)}z`);
    layer.append(svg("path", { d: bands.join(""), class: "solid vetoed faint" }));
    for (const { style, points } of drawn) drawPoints(chart, points, style, days.length > 60 ? 2 : 3);
  });
}

function drawDepth() {
  const known = depth.flat().filter((value) => value !== null).sort((a, b) => a - b);
  const { layer, x, y, plane } = skyAxes(byId("depth"), sky, "Sensitivity on the sky");
  const [west, east, south, north] = sky.bounds_deg;
  const [wide, high] = [(east - west) / depth[0].length, (north - south) / depth.length];
  const quantile = (share) => known[Math.floor(share * known.length)];
  const low = Math.min(quantile(0.02), quantile(0.5) / 1.2);
  const top = Math.max(quantile(0.98), quantile(0.5) * 1.2);
  const size = { width: x(west + wide / 2) - x(west + 1.5 * wide) + 0.5, height: y(south) - y(south + high) + 0.5 };
  depth.forEach((row, j) =>
    row.forEach((value, i) => {
      if (value === null) return;
      const fill = colour(DARK_TO_LIGHT, Math.log(value / low) / Math.log(top / low));
      const left = x(west + (i + 0.5) * wide) - size.width / 2;
      const cell = { x: left, y: y(south + (j + 1) * high), ...size, fill, class: "cells" };
      layer.append(svg("rect", cell, svg("title", {}, `${value} mJy`)));
    }),
  );
  layer.append(plane);
  const meaning = "The rise or fall at which a typical afterglow reaches the threshold.";
  byId("depth-key").replaceChildren(
    ...(known.length ? [colourKey(DARK_TO_LIGHT, figure(low), `${figure(top)} mJy`)] : []),
    html("span", {}, known.length ? meaning : "Nothing has been searched yet."),
  );
}

responsive(byId("depth"), drawDepth);
byDay("noise", "Median noise (mJy)", [
  ["faded", (day) => day.raw_sigma_mjy],
  ["measured", (day) => day.sigma_mjy],
]);
byDay("coverage", "Share of the pixels (%)", [
  ["faded", (day) => (day.masked_fraction === null ? null : 100 * (1 - day.masked_fraction))],
  ["measured", (day) => 100 * day.coverage],
], [0, 100]);
byDay("gain", "Gain", [["measured", (day) => day.gain, (day) => day.gain_rms]]);
const [perDegree, mark] = unitFor(days.find((day) => day.beam_deg)?.beam_deg[1]);
const width = (axis) => (day) => (day.beam_deg ? perDegree * day.beam_deg[axis] : null);
byDay("beam", `FWHM (${mark})`, [["faded", width(0)], ["measured", width(1)]]);
