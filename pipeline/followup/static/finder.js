// The finder chart: the error ellipse, the telescope's lobes and the catalogue's sources.
"use strict";

const { finder, spectrum } = pageData();

/** A square chart of offsets from the candidate, east to the left and north up. */
function drawFinder(box, radius, label) {
  const height = Math.min(Math.max(box.clientWidth, 200) - 10, 400);
  const [unit, mark] = unitFor(radius);
  const words = { label, xLabel: `East (${mark})`, yLabel: `North (${mark})` };
  const span = (half) => ({ height, xRange: [unit * half, -unit * half], yRange: [-unit * radius, unit * radius] });
  const spaced = (range) => ticks(range, 7);
  const draw = (half) => axes(box, { ...span(half), ...words, xTicks: spaced, yTicks: spaced });
  // The margins depend on the labels, so the first drawing only measures them.
  const trial = draw(radius);
  const scale = (trial.y(0) - trial.y(unit * radius)) / radius;
  const { layer, x, y } = draw((trial.x(0) - trial.x(unit * radius)) / scale);
  const place = (east, north) => [x(unit * east), y(unit * north)];
  const ellipse = (east, north, across, along, angle, style, title) => {
    const transform = `translate(${place(east, north)}) rotate(${-angle})`;
    const size = { rx: Math.max(across * scale, 1.5), ry: Math.max(along * scale, 1.5) };
    layer.append(svg("ellipse", { ...size, transform, class: style }, svg("title", {}, title)));
  };

  for (const [east, width, share] of finder.lobes) {
    const percent = `${share > 0 ? "+" : "−"}${Math.abs(100 * share).toFixed(0)}%`;
    const title = `Lobe: ${percent} of the peak`;
    ellipse(east, 0, width / 2, finder.lobe_height_deg / 2, finder.lobe_angle_deg, "lobe", title);
    const [left, top] = place(east, finder.lobe_height_deg / 2);
    if (share < 1) layer.append(svg("text", { x: left, y: top - 4, "text-anchor": "middle" }, percent));
  }
  const faintest = Math.min(...finder.sources.map(([, , , flux]) => flux || Infinity));
  finder.sources.forEach(([name, east, north, flux], i) => {
    const [cx, cy] = place(east, north);
    const r = flux ? Math.min(2 + 1.8 * Math.log10(flux / faintest), 9) : 3;
    const title = svg("title", {}, flux ? `${name}, ${flux} mJy` : name);
    layer.append(svg("circle", { cx, cy, r, class: "solid known source" }, title));
    const crowded = radius === finder.radius_deg && Math.hypot(east, north) < radius / 6;
    if (i < finder.numbered && !crowded) layer.append(svg("text", { x: cx + r + 2, y: cy - r }, `${i + 1}`));
  });
  const [major, minor, angle] = finder.ellipse_deg;
  ellipse(0, 0, minor, major, angle, "ellipse", "The 90% error ellipse");
}

const close = Math.min(Math.max(finder.radius_deg / 6, 2 * finder.ellipse_deg[0]), finder.radius_deg / 2);
responsive(byId("finder"), () => drawFinder(byId("finder"), finder.radius_deg, "Finder chart"));
responsive(byId("close-up"), () => drawFinder(byId("close-up"), close, "Finder chart, close up"));

/** The fitted power law, relative to the middle of the band, and the wedge of its 1σ error. */
function drawSpectrum() {
  const { index, error, band_mhz: [low, high] } = spectrum;
  const mhz = Array.from({ length: 21 }, (_, i) => low + ((high - low) * i) / 20);
  const law = (alpha) => mhz.map((at) => [at, Math.min((at / mhz[10]) ** alpha, 10)]);
  const [line, wedge] = [law(index), [...law(index - error), ...law(index + error).reverse()]];
  const yRange = [0, 1.1 * Math.max(...wedge.map(([, flux]) => flux))];
  const words = { label: "Spectrum", xLabel: "Frequency (MHz)", yLabel: "Relative flux" };
  const xTicks = (range) => ticks(range, 5);
  const { layer, x, y } = axes(byId("spectrum"), { height: 190, xRange: padded([low, high]), yRange, xTicks, ...words });
  const path = (points) => `M${points.map(([at, flux]) => `${x(at)} ${y(flux)}`).join("L")}`;
  layer.append(svg("path", { d: path(wedge), class: "wedge rising" }), svg("path", { d: path(line), class: "fit" }));
}
if (spectrum) responsive(byId("spectrum"), drawSpectrum);
