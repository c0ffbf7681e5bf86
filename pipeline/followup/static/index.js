// The front page: the sky map and the table follow the filters, which live in the address.
"use strict";

const PAGE_ROWS = 100;
const data = pageData();
const candidates = data.rows.map((cells) => {
  const one = Object.fromEntries(data.columns.map((name, i) => [name, cells[i]]));
  one.max_snr = Math.max(Math.sqrt(2 * one.max_ln_lambda), one.snr ?? 0);
  one.words = `${one.id} ${one.known_source ?? ""}`.toLowerCase();
  return one;
});

const pageOf = (id) => `candidates/${encodeURIComponent(id)}.html`;
const fixed = (decimals) => (value) => value.toFixed(decimals);
const signed = (decimals) => (value) => (value < 0 ? "" : "+") + value.toFixed(decimals);
const ARROWS = { rising: "▲", flat: "●", fading: "▼" };
const stateBadge = (state, one) => html("span", { class: `badge ${state}`, title: one.vetoes }, state);
const COLUMNS = [
  ["id", "Candidate", "", (id) => html("a", { href: pageOf(id) }, id)],
  ["snr", "S/N", "number", fixed(1)],
  ["trend", "Trend", "", (trend) => html("span", { class: trend }, `${ARROWS[trend]} ${trend}`)],
  ["state", "State", "", stateBadge],
  ["verdict", "Verdict", "", (verdict) => html("span", { class: `badge ${verdict}` }, verdict)],
  ["flux_now_mjy", "Now (mJy)", "number", figure],
  ["flux_in_30_days_mjy", "In 30 days", "number", figure],
  ["trigger_mjd", "First seen", "number", dateOf],
  ["max_snr", "Top S/N", "number", fixed(1)],
  ["ra", "RA (°)", "number", fixed(data.decimals - 1)],
  ["dec", "Dec (°)", "number", signed(data.decimals - 1)],
  ["galactic_b_deg", "b (°)", "number", signed(1)],
  ["known_source", "Known source", "prose", String],
];

const form = byId("filters");
const table = byId("candidates");
// With no column chosen, active candidates come first, strongest at the top.
const order = { key: "", descending: true };
let [chosen, shown] = [[], PAGE_ROWS];

function passes(one, { text, state, trend, known, verdict, snr: least }) {
  return (
    one.words.includes(text.trim().toLowerCase()) &&
    (!state || one.state === state) &&
    (!trend || one.trend === trend) &&
    (!verdict || (one.verdict ?? "none yet") === verdict) &&
    (!known || (one.known_source !== null) === (known === "yes")) &&
    (one.snr ?? 0) >= Number(least)
  );
}

const collator = new Intl.Collator("en");
function compare(a, b) {
  if (!order.key) return collator.compare(a.state, b.state) || (b.snr ?? 0) - (a.snr ?? 0);
  const [first, second] = [a[order.key], b[order.key]];
  if (first === null || second === null) return (first === null) - (second === null);
  const rising = typeof first === "string" ? collator.compare(first, second) : first - second;
  return order.descending ? -rising : rising;
}

function drawTable() {
  const rows = chosen.slice(0, shown).map((one) => {
    const cells = COLUMNS.map(([key, , style, show]) =>
      html("td", { class: style }, one[key] === null ? "–" : show(one[key], one)),
    );
    return html("tr", {}, ...cells);
  });
  const nothing = candidates.length ? "No candidate passes these filters." : "No candidates so far.";
  if (!rows.length) rows.push(html("tr", {}, html("td", { colspan: COLUMNS.length }, nothing)));
  table.tBodies[0].replaceChildren(...rows);
  COLUMNS.forEach(([key], i) => {
    const cell = table.tHead.rows[0].cells[i];
    if (key !== order.key) cell.removeAttribute("aria-sort");
    else cell.setAttribute("aria-sort", order.descending ? "descending" : "ascending");
  });
  byId("count").textContent = `${chosen.length} of ${candidates.length}`;
  byId("more").hidden = shown >= chosen.length;
}

const MARKS = {
  rising: (x, y, r) => `M${x} ${y - r}l${r} ${1.8 * r}h${-2 * r}z`,
  fading: (x, y, r) => `M${x} ${y + r}l${r} ${-1.8 * r}h${-2 * r}z`,
  flat: (x, y, r) => circle(x, y, 0.8 * r),
  faded: (x, y, r) => circle(x, y, 0.7 * r),
  vetoed: (x, y, r) => `M${x - r / 2} ${y - r / 2}l${r} ${r}m${-r} 0l${r} ${-r}`,
};
let marks = [];

// One path for each kind of mark, because thousands of elements would make each keystroke slow.
function drawSky() {
  const { layer, x, y, plane } = skyAxes(byId("sky"), data.sky, "The candidates on the sky");
  const size = Math.max(Math.min(1, (200 / chosen.length) ** 0.3), 0.35);
  const paths = { vetoed: "", faded: "", fading: "", flat: "", rising: "" };
  marks = chosen.map((one) => ({ one, x: x(one.ra), y: y(one.dec) }));
  for (const mark of marks) {
    const kind = mark.one.state === "active" ? (mark.one.trend ?? "flat") : mark.one.state;
    const radius = size * Math.min(Math.max(2.2 * Math.log(mark.one.snr ?? 1), 4), 10);
    paths[kind] += MARKS[kind](mark.x, mark.y, radius);
  }
  layer.append(plane);
  for (const [kind, d] of Object.entries(paths)) {
    layer.append(svg("path", { d, class: `${kind in ARROWS ? "solid" : "stroke"} ${kind}` }));
  }
}

function pointedAt(event) {
  const box = byId("sky").getBoundingClientRect();
  let [nearest, reach] = [null, 14];
  for (const { one, x, y } of marks) {
    const distance = Math.hypot(x + box.left - event.clientX, y + box.top - event.clientY);
    if (distance < reach) [nearest, reach] = [one, distance];
  }
  return nearest;
}

function update() {
  const filters = Object.fromEntries(new FormData(form));
  chosen = candidates.filter((one) => passes(one, filters)).sort(compare);
  shown = PAGE_ROWS;
  drawTable();
  drawSky();
  const sort = order.key && (order.descending ? "-" : "") + order.key;
  const view = new URLSearchParams(Object.entries({ ...filters, sort }).filter(([, v]) => v));
  if (location.hash.slice(1) !== `${view}`) history.replaceState(null, "", `#${view}`);
}

function restore() {
  const view = new URLSearchParams(location.hash.slice(1));
  for (const field of form.querySelectorAll("[name]")) field.value = view.get(field.name) ?? "";
  const [, minus, key] = /^(-?)(.*)/.exec(view.get("sort") ?? "");
  order.key = COLUMNS.some(([name]) => name === key) ? key : "";
  order.descending = Boolean(minus);
  update();
}

const headings = COLUMNS.map(([key, title, style]) => {
  const heading = html("th", { class: style, scope: "col" }, html("button", {}, title));
  heading.onclick = () => {
    order.descending = key === order.key ? !order.descending : style === "number";
    order.key = key;
    update();
  };
  return heading;
});
table.tHead.append(html("tr", {}, ...headings));
form.oninput = update;
form.onsubmit = (event) => event.preventDefault();
byId("more").onclick = () => {
  shown += 4 * PAGE_ROWS;
  drawTable();
};
byId("sky").onpointermove = (event) => {
  const one = pointedAt(event);
  byId("sky").title = one ? `${one.id}, ${one.state}` : "";
  byId("sky").style.cursor = one ? "pointer" : "";
};
byId("sky").onclick = (event) => {
  const one = pointedAt(event);
  if (one) location.href = pageOf(one.id);
};
addEventListener("hashchange", restore);
restore();
responsive(byId("sky"), drawSky);

const age = Math.floor(Date.now() / DAY_MS + UNIX_MJD) - Math.floor(byId("age").dataset.mjd || NaN);
if (age >= 0) byId("age").textContent = ["today", "yesterday"][age] ?? `${age} days ago`;
