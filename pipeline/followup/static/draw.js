// What every page draws with. Text reaches the page only as text nodes, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);
const pageData = () => JSON.parse(byId("data").textContent);
const UNIX_MJD = 40587;
const DAY_MS = 86400e3;
const dateOf = (mjd) => new Date((mjd - UNIX_MJD) * DAY_MS).toISOString().slice(0, 10);
const figure = (value) => (Math.abs(value) >= 100 ? value.toFixed(0) : value.toPrecision(3));
const extent = (values) => [Math.min(...values), Math.max(...values)];
/** How many of the unit that suits an angle make a degree, and its mark. */
const unitFor = (degrees) => (degrees < 1 / 20 ? [3600, "″"] : degrees < 5 ? [60, "′"] : [1, "°"]);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Draws now, and again whenever the box changes its width. */
function responsive(box, draw) {
  let width = box.clientWidth;
  draw();
  addEventListener("resize", () => {
    if (box.clientWidth !== width) draw();
    width = box.clientWidth;
  });
}

function padded([low, high], share = 0.06) {
  const room = (high - low || Math.abs(high) || 1) * share;
  return [low - room, high + room];
}

/** At most about `count` round values with their labels, at one of the `steps` or a decimal one. */
function ticks([a, b], count, steps = []) {
  const [low, high] = extent([a, b]);
  const least = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [...steps, power, 2 * power, 5 * power, 10 * power].find((one) => one >= least);
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 12);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high && found.length < 50; n++) {
    found.push([n * step, (n * step + 0).toFixed(decimals)]);
  }
  return found;
}

function dateTicks(range, count) {
  if (range[1] - range[0] < 28 * count) {
    return ticks(range, count, [1, 2, 7, 14, 28]).map(([mjd]) => [mjd, dateOf(mjd)]);
  }
  const months = [1, 2, 3, 4, 6, 12, 24, 60].find((n) => n * 30.4 * count >= range[1] - range[0]);
  const year = Number(dateOf(range[0]).slice(0, 4));
  const found = [];
  for (let month = 0; ; month += months ?? 240) {
    const mjd = Date.UTC(year, month) / DAY_MS + UNIX_MJD;
    if (mjd > range[1]) return found;
    if (mjd >= range[0]) found.push([mjd, dateOf(mjd).slice(0, 7)]);
  }
}

/** Fills a box with axes. Returns the layer to draw on, and the maps from values to pixels. */
function axes(box, options) {
  const { height, xRange, yRange, xTicks = dateTicks, yTicks = ticks, label, xLabel, yLabel } = options;
  const width = Math.max(box.clientWidth, 200);
  const [top, bottom, right] = [8, height - (xLabel ? 38 : 24), width - 10];
  const rows = yTicks(yRange, Math.round(height / 45));
  const left = 26 + 7 * Math.max(2, ...rows.map(([, text]) => text.length));
  const scale = ([from, to], start, end) => (value) =>
    Math.round((start + ((value - from) / (to - from)) * (end - start)) * 10) / 10;
  const [x, y] = [scale(xRange, left, right), scale(yRange, bottom, top)];
  const root = svg("svg", { width, height, role: "img", "aria-label": label });
  const text = (attributes, words) =>
    root.append(svg("text", { "text-anchor": "middle", ...attributes }, words));
  let grid = `M${left} ${top}H${right}V${bottom}H${left}Z`;
  for (const [value, words] of xTicks(xRange, Math.max(Math.floor((right - left) / 82), 2))) {
    grid += `M${x(value)} ${top}V${bottom}`;
    text({ x: Math.min(x(value), width - 3.6 * words.length), y: bottom + 17 }, words);
  }
  for (const [value, words] of rows) {
    grid += `M${left} ${y(value)}H${right}`;
    text({ x: left - 6, y: y(value) + 4, "text-anchor": "end" }, words);
  }
  text({ transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)` }, yLabel);
  if (xLabel) text({ x: (left + right) / 2, y: height - 3 }, xLabel);
  const frame = { x: left, y: top, width: right - left, height: bottom - top };
  const layer = svg("svg", { ...frame, viewBox: Object.values(frame).join(" ") });
  root.append(svg("path", { d: grid, class: "grid" }), layer);
  box.replaceChildren(root);
  return { layer, x, y };
}

const circle = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

/** Points `{t, value, error}`, with bars for those that have an error. */
function drawPoints({ layer, x, y }, points, style, radius) {
  const bars = points
    .filter((p) => p.error)
    .map((p) => `M${x(p.t)} ${y(p.value - p.error)}V${y(p.value + p.error)}`);
  const dots = points.map((p) => circle(x(p.t), y(p.value), radius));
  layer.append(
    svg("path", { d: bars.join(""), class: `stroke ${style}` }),
    svg("path", { d: dots.join(""), class: `solid ${style}` }),
  );
}

/** Axes of RA, rising to the left, and declination. `x` takes an RA of any turn.
 * A field is outlined, and keeps its proportions. */
function skyAxes(box, sky, label) {
  const [west, east, south, north] = sky.bounds_deg;
  const degrees = (wrap) => (range, count) =>
    ticks(range, count, Math.abs(range[1] - range[0]) > 60 ? [10, 15, 30, 60, 90, 120] : []).map(
      ([value, words]) => [value, wrap ? `${+(((value % 360) + 360) % 360).toFixed(6)}°` : `${words}°`],
    );
  const options = { xTicks: degrees(true), yTicks: degrees(false), xLabel: "RA", yLabel: "Dec", label };
  const draw = (xRange, yRange) => axes(box, { height: box.clientWidth > 500 ? 280 : 230, xRange, yRange, ...options });
  const [middle, isField] = [(west + east) / 2, sky.outline_deg.length > 0];
  let chart = draw([east, west], [south, north]);
  if (isField) {
    const shrunk = Math.cos(((south + north) * Math.PI) / 360);
    const aspect = (chart.x(west) - chart.x(east)) / (chart.y(south) - chart.y(north));
    const half = 0.54 * Math.max(north - south, ((east - west) * shrunk) / aspect);
    const about = (centre, reach) => [centre - reach, centre + reach];
    chart = draw(about(middle, (-half * aspect) / shrunk), about((south + north) / 2, half));
  }
  const x = (ra) => chart.x(ra + 360 * Math.round((middle - ra) / 360));
  const line = (points, style) => {
    const d = points.map(([ra, dec], i) => `${i ? "L" : "M"}${chart.x(ra)} ${chart.y(dec)}`).join("");
    return svg("path", { d, class: style });
  };
  const turns = isField ? [0] : [-360, 0, 360, 720];
  const plane = turns.flatMap((turn) => sky.plane_deg.map(([ra, dec]) => [ra + turn, dec]));
  chart.layer.append(line(sky.outline_deg, "field"));
  return { ...chart, x, plane: line(plane, "guide") };
}

const DARK_TO_LIGHT = [[12, 10, 40], [84, 28, 118], [182, 56, 108], [246, 134, 74], [252, 246, 186]];
const BLUE_TO_RED = [[24, 78, 160], [132, 178, 220], [247, 247, 247], [238, 150, 116], [168, 22, 40]];

function colour(palette, share) {
  const place = Math.min(Math.max(share || 0, 0), 1) * (palette.length - 1);
  const index = Math.min(Math.floor(place), palette.length - 2);
  const [from, to] = [palette[index], palette[index + 1]];
  return `rgb(${from.map((level, i) => Math.round(level + (to[i] - level) * (place - index)))})`;
}

/** A colour scale between its two end labels. */
function colourKey(palette, low, high) {
  const steps = Array.from({ length: 30 }, (_, i) =>
    svg("rect", { x: 3 * i, width: 3, height: 10, fill: colour(palette, i / 29) }),
  );
  const scale = svg("svg", { width: 90, height: 10, class: "cells" }, ...steps);
  return html("span", { class: "scale" }, low, scale, high);
}
