// The sky around a candidate in two epochs, and their difference.
"use strict";

function drawCutouts({ side, cell_deg: cell, offset_deg: offset, ellipse_deg, faint, bright }) {
  const [major, minor, angle] = ellipse_deg;
  // From degrees east and north of the middle pixel to cells, east to the left and north up.
  const transform =
    `translate(${side / 2} ${side / 2}) scale(${-1 / cell[0]} ${-1 / cell[1]}) ` +
    `translate(${offset}) rotate(${-angle})`;

  const [unit, mark] = unitFor((side * Math.max(...cell)) / 2);

  /** Ticks at round offsets from the candidate, below the cells and to their left. */
  function scales() {
    const marks = cell.flatMap((size, axis) => {
      const range = [-1, 1].map((end) => unit * (0.45 * end * side * size - offset[axis]));
      return ticks(range, 4).map(([value, words]) => [axis, side / 2 - (value / unit + offset[axis]) / size, words]);
    });
    return marks.flatMap(([axis, at, words]) => [
      svg("path", { d: axis ? `M0 ${at}h-0.25` : `M${at} ${side}v0.25`, class: "tick" }),
      svg(
        "text",
        axis ? { x: -0.35, y: at + 0.3, "text-anchor": "end" } : { x: at, y: side + 1.1, "text-anchor": "middle" },
        words + mark,
      ),
    ]);
  }

  function panel(title, caption, values, palette, [low, high]) {
    const image = svg("svg", { width: side, height: side });
    image.append(svg("path", { d: `M0 0H${side}V${side}H0z`, class: "blank" }));
    values.forEach((value, i) => {
      if (value === null) return;
      const place = { x: i % side, y: Math.floor(i / side), width: 1, height: 1, class: "cells" };
      const fill = colour(palette, (value - low) / (high - low));
      image.append(svg("rect", { ...place, fill }, svg("title", {}, `${+value.toPrecision(9)} mJy`)));
    });
    image.append(svg("ellipse", { rx: minor, ry: major, transform, class: "ellipse" }));
    const viewBox = `-2.6 0 ${side + 3} ${side + 1.4}`;
    const framed = svg("svg", { viewBox, role: "img", "aria-label": title }, image, ...scales());
    const words = html("figcaption", {}, html("b", {}, title));
    return html("figure", {}, words, framed, html("small", {}, caption));
  }

  const known = (values) => values.filter((value) => value !== null);
  const change = bright.flux_mjy.map((value, i) =>
    value === null || faint.flux_mjy[i] === null ? null : value - faint.flux_mjy[i],
  );
  const range = extent(known([...faint.flux_mjy, ...bright.flux_mjy]));
  // A bright neighbour saturates, rather than leaving the source's own pixel black.
  const own = bright.flux_mjy[(side * side) >> 1] ?? -Infinity;
  if (own > range[0]) range[1] = Math.min(range[1], 2 * own - range[0]);
  const largest = Math.max(0, ...known(change).map(Math.abs));
  const rose = faint.mjd[0] <= bright.mjd[0];
  const epoch = (title, { mjd, flux_mjy }) =>
    panel(title, [...new Set(mjd.map(dateOf))].join(" to "), flux_mjy, DARK_TO_LIGHT, range);
  const decimals = Math.max(2 - Math.floor(Math.log10(range[1] - range[0] || 1)), 0);
  const level = (value) => value.toFixed(decimals);
  const sense = rose ? "after − before" : "before − after";
  byId("cutouts").append(
    epoch("Before", rose ? faint : bright),
    epoch("After", rose ? bright : faint),
    panel("Difference", sense, change, BLUE_TO_RED, [-largest, largest]),
  );
  const [wide, high] = cell.map((degrees) => `${+(unit * side * degrees).toPrecision(2)}${mark}`);
  byId("cutouts-key").append(
    colourKey(DARK_TO_LIGHT, level(range[0]), `${level(range[1])} mJy`),
    colourKey(BLUE_TO_RED, figure(-largest), `+${figure(largest)} mJy`),
    html("span", {}, `${wide} wide, ${high} high; north is up, east left. Green: the 90% ellipse.`),
  );
}

const images = pageData().cutouts;
if (images?.bright.flux_mjy.some((value) => value !== null)) drawCutouts(images);
else byId("cutouts-key").textContent = "There are too few data for cut-outs.";
