// A source's latest figures, and its light curve in bins wide enough for a faint one to show.
"use strict";

const { id, alerts, ecsv, ...own } = pageData();
const { curve, facts = {} } = window.latest?.[id] ?? own;
for (const slot of document.querySelectorAll("[data-fact]")) {
  slot.textContent = facts[slot.dataset.fact] ?? slot.textContent;
}

const bytes = new DataView(Uint8Array.from(atob(curve.values), (c) => c.charCodeAt(0)).buffer);
const count = bytes.byteLength / 4 / curve.columns.length;
const rows = Array.from({ length: count }, (_, row) =>
  curve.origins.map((origin, column) => origin + bytes.getFloat32(4 * (column * count + row), true)),
);
const baseline = curve.origins[1];
const days = rows.map(([t, flux, error, last]) => ({
  t,
  value: flux - baseline,
  error,
  model: curve.columns[3] === "model_mjy" && !Number.isNaN(last) ? last - baseline : null,
}));
const fitted = days.filter((day) => day.model !== null);
const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];
/** The usual number of days between points. A bin's width counts these. */
const cadence = Math.max(Math.round(median(days.slice(1).map((day, i) => day.t - days[i].t)) ?? 1), 1);
const noun = cadence > 1 ? "visit" : "day";

/** Weighted means. They are counted from the newest day, so that the last bin is a full one. */
function binned(width) {
  if (width === 1) return days;
  const bins = new Map();
  for (const { t, value, error } of days) {
    const number = Math.floor(((days.at(-1).t - t) / cadence + 0.5) / width);
    const [total, time, flux] = bins.get(number) ?? [0, 0, 0];
    const weight = error ** -2;
    bins.set(number, [total + weight, time + weight * t, flux + weight * value]);
  }
  return [...bins.values()].map(([w, t, flux]) => ({ t: t / w, value: flux / w, error: w ** -0.5 }));
}

/** The narrowest that shows the fit at 8σ a bin, but keeps two bins within its bright part. */
function bestWidth(widths) {
  const sigma = median(days.map((day) => day.error));
  const [low, high] = fitted.length ? extent(fitted.map((day) => day.model)) : [0, 0];
  const bright = fitted.filter((day) => day.model >= (low + high) / 2).length || days.length;
  const usable = widths.filter((w) => w === 1 || (2 * w <= bright && 12 * w <= days.length));
  const roomy = (w) => days.length / w <= byId("curve").clientWidth / 6;
  return usable.find((w) => roomy(w) && (high - low) * Math.sqrt(w) >= 8 * sigma) ?? usable.at(-1);
}

function drawCurve() {
  const width = Number(byId("bins").value);
  const points = binned(width);
  const reach = points.flatMap((p) => [p.value - p.error, p.value + p.error]);
  const [low, high] = extent([...reach, ...fitted.map((day) => day.model)]);
  // Zero is shown unless it would flatten the curve of an old source that changes little.
  const yRange = padded([low < 3 * (high - low) ? Math.min(low, 0) : low, Math.max(high, 0)], 0.12);
  const xRange = padded([days[0].t - 0.5, days.at(-1).t + 0.5], 0.02);
  const height = byId("curve").clientWidth > 500 ? 330 : 250;
  const yLabel = "Flux above the steady level (mJy)";
  const chart = axes(byId("curve"), { height, xRange, yRange, yLabel, label: "Light curve" });
  const { layer, x, y } = chart;
  const told = alerts.filter((mjd) => mjd >= xRange[0]);
  const flags = told.map((mjd) => `M${x(mjd)} ${y(yRange[0]) - 9}l5 9h-10z`);
  layer.append(svg("path", { d: `M${x(xRange[0])} ${y(0)}H${x(xRange[1])}`, class: "guide" }));
  if (width > 1) drawPoints(chart, days.map(({ t, value }) => ({ t, value })), "faded faint", 1.6);
  drawPoints(chart, points, "measured", points.length > 150 ? 1.6 : 2.8);
  const model = fitted.map((day) => `${x(day.t)} ${y(day.model)}`);
  if (model.length) layer.append(svg("path", { d: `M${model.join("L")}`, class: "fit" }));
  layer.append(svg("path", { d: flags.join(""), class: "solid active" }));

  const beyond = days.filter((day) => day.value < yRange[0] || day.value > yRange[1]).length;
  const key = [
    ["measured", width > 1 ? `● ${width * cadence}-day means ±1σ` : `● ${noun}s ±1σ`],
    width > 1 && ["faded", `• single ${noun}s${beyond ? ` (${beyond} off the scale)` : ""}`],
    model.length && ["fit", "━ best fit"],
    told.length && ["active", "▲ alerts"],
    ["", `Steady level: ${figure(baseline)} mJy`],
  ];
  const entries = key.filter(Boolean).map(([style, words]) => html("span", { class: style }, words));
  byId("curve-key").replaceChildren(...entries);
}

function download(heading, missing) {
  const cell = (value, column) => (Number.isNaN(value) ? missing : value.toFixed(column ? curve.decimals : 4));
  const lines = rows.map((row) => `${row.map(cell)}\n`);
  return URL.createObjectURL(new Blob([heading, ...lines], { type: "text/csv" }));
}
byId("csv").href = download(`${curve.columns}\n`, "");
// The file beside a page that is waiting its turn lacks the newest days; and from a disk, a
// browser would show that file rather than save it.
if (ecsv && (curve.values !== own.curve.values || location.protocol === "file:")) {
  byId("ecsv").href = download(ecsv, "nan");
}

if (days.length) {
  const widths = [1, 2, 4, 8, 16, 32, 64].filter((w) => w === 1 || 2 * w <= days.length);
  const options = widths.map((w) => html("option", { value: w }, w > 1 ? `${w * cadence} days` : `1 ${noun}`));
  byId("bins").append(...options);
  byId("bins").value = bestWidth(widths);
  byId("bins").onchange = drawCurve;
  responsive(byId("curve"), drawCurve);
} else {
  byId("curve-key").textContent = "There are no data here.";
}
