// Build the figures, draw each as it comes into view, and follow the reader's choice.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const select = document.getElementById("choice");
const CONFIG = {displayModeBar: false, typesetMathjax: false, showTips: false, doubleClick: false};
const isNarrow = matchMedia("(max-width: 600px)").matches;  // too narrow for a whole label in the list
const recipes = new Map();  // for each plot's element, what gives its traces and layout

function add(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), {className, textContent: text}));
}

function draw(plot) {
  if (!recipes.has(plot) || !plot.clientWidth) return;
  const {data: traces, layout} = recipes.get(plot)(plot), isNew = !plot.data;
  const chooses = plot.closest("[data-chooses]");
  const at = chooses ? layout.xaxis.categoryarray.indexOf(data.choices[select.selectedIndex].step) : -1;
  if (at >= 0) {
    const frame = {type: "rect", yref: "paper", y0: 0, y1: 1, line: {color: "#0072B2", width: 2}};
    layout.shapes = [...(layout.shapes ?? []), {...frame, x0: at - 0.5, x1: at + 0.5}];
  }
  Plotly.react(plot, traces, layout, CONFIG);
  if (isNew && chooses) plot.on("plotly_click", ({points}) => chooseAt(data.charts[chooses.dataset.chart], points[0]));
}

function chooseAt(chart, point) {
  chooseNamed(point.x, chart.rows?.[point.y]);
}

function chooseNamed(...names) {
  const index = names.map(name => data.choices.findIndex(choice => choice.step === name)).find(found => found >= 0);
  if (index === undefined) return;
  choose(index);
  document.getElementById("chosen").scrollIntoView({block: "nearest"});
  select.scrollIntoView({block: "nearest"});  // where the events are taller than the window
}

const inView = new IntersectionObserver(
  entries => entries.filter(entry => entry.isIntersecting && !entry.target.data).forEach(entry => draw(entry.target)),
  {rootMargin: "400px"},
);
const resized = new ResizeObserver(entries => {
  for (const {target} of entries) if (target.data && target.layout.width !== target.clientWidth) draw(target);
});

function addPlot(parent, label, recipe) {
  const plot = add(parent, "div", "plot");
  plot.setAttribute("role", "img");
  plot.setAttribute("aria-label", label);
  recipes.set(plot, recipe);
  inView.observe(plot);
  resized.observe(plot);
  return plot;
}

function addKey(legend, kind, colour, label) {
  const key = add(legend, "span");
  add(key, "i", kind).style.setProperty("--colour", colour);
  key.append(label);
}

function fillChart(figure, legend, chart) {
  const keys = new Map(chart.panels.flatMap(panel => panel.series).map(series => [series.label, series]));
  for (const series of keys.values()) addKey(legend, series.kind, series.colour, series.label);
  if (chart.panels.some(panel => panel.limits.length)) addKey(legend, "dashed", LIMIT, "Limit");
  if (isCutOff(chart)) add(legend, "em", "", "Some values run off the axis.");
  const panels = add(figure, "div", "panels");
  for (const panel of chart.panels) {
    const cell = add(panels, "div");
    if (panel.title) add(cell, "h4", "", panel.title);
    addPlot(cell, `${chart.title} ${panel.title}: ${chart.y_label}`, plot => panelPlot(plot, chart, panel));
    if (panel.note) add(cell, "p", "note", panel.note);
  }
}

function fillGrid(figure, legend, grid) {
  const key = add(legend, "span", "", `${grid.label}: 0`);
  add(key, "i", "shades").style.setProperty("--colour", `linear-gradient(to right, ${grid.colours})`);
  const exceeded = grid.values.some(row => row.some(value => value > grid.darkest + 0.5));
  key.append(written(grid.darkest, 0) + (exceeded ? " or more" : ""));
  for (const mark of grid.marks) add(legend, "span", "", `${mark.symbol === "cross" ? "\u00d7" : "\u25cb"} ${mark.label}`);
  const rows = grid.rows.length, height = Math.min(860, 36 + rows * (rows > 12 ? 14 : 28));
  addPlot(figure, grid.title, plot => gridPlot(plot, grid)).style.height = `${height}px`;
}

function fill(figure, chart) {
  if (chart.title) add(figure, "h3", "", chart.title);
  if (chart.caption) add(figure, "figcaption", "", chart.caption);
  (chart.rows ? fillGrid : fillChart)(figure, add(figure, "div", "legend"), chart);
}

function choose(index) {
  const choice = data.choices[index], place = document.getElementById("chosen");
  select.selectedIndex = index;
  document.getElementById("earlier").disabled = index === 0;
  document.getElementById("later").disabled = index === data.choices.length - 1;
  for (const plot of place.querySelectorAll(".plot")) {
    inView.unobserve(plot);
    resized.unobserve(plot);
    recipes.delete(plot);
    Plotly.purge(plot);
  }
  place.replaceChildren();
  const words = add(place, "div", `words ${choice.tone}`);
  if (isNarrow) add(words, "h4", "", choice.label);
  for (const sentence of choice.sentences) add(words, "p", "", sentence);
  for (const chart of choice.charts) fill(add(place, "figure"), chart);
  document.querySelectorAll("#chosen .plot, [data-chooses] .plot").forEach(draw);
}

for (const figure of document.querySelectorAll("[data-chart]")) {
  const chart = data.charts[figure.dataset.chart];
  if (chart) fill(figure, chart); else figure.remove();
}
if (select) {
  for (const choice of data.choices) add(select, "option", "", isNarrow ? choice.step : choice.label);
  select.addEventListener("change", () => choose(select.selectedIndex));
  document.getElementById("earlier").addEventListener("click", () => choose(select.selectedIndex - 1));
  document.getElementById("later").addEventListener("click", () => choose(select.selectedIndex + 1));
  for (const day of document.querySelectorAll("button.day")) day.addEventListener("click", () => chooseNamed(day.dataset.step));
  choose(data.chosen);
}

// A command breaks between its words, and not after a hyphen.
for (const code of document.querySelectorAll("code")) {
  const parts = code.textContent.split(/( )/);
  code.replaceChildren();
  for (const part of parts) if (part === " ") code.append(part); else add(code, "span", "", part);
}

// A table that is wider than its place becomes a list, with each cell under its heading.
const widths = new WeakMap();
const refitted = new ResizeObserver(entries => requestAnimationFrame(() => {
  for (const {target} of entries) {
    if (widths.get(target) === target.clientWidth) continue;
    widths.set(target, target.clientWidth);
    target.classList.remove("stacked");
    target.classList.toggle("stacked", target.scrollWidth > target.clientWidth);
  }
}));
for (const place of document.querySelectorAll(".wide")) {
  const headings = [...place.querySelectorAll("th")].map(cell => cell.textContent);
  for (const cell of place.querySelectorAll("td")) cell.dataset.heading = headings[cell.cellIndex] ?? "";
  refitted.observe(place);
}

// Paper has no folds to open, and a width of its own.
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  for (const fold of folded) fold.open = true;
  document.body.classList.add("printing");
  for (const plot of recipes.keys()) draw(plot);
});
addEventListener("afterprint", () => {
  for (const fold of folded) fold.open = false;
  document.body.classList.remove("printing");
});
