// Turn the records of charts/shapes.py into Plotly's traces and layouts.
"use strict";

const INK = "#1c2126", LIMIT = "#9c1c00", RULE = "#e6e9ec";
const LONGEST_NAME = 36, LONGEST_ROW_NAME = 16, MOST_ROWS_NAMED = 80, MOST_LARGE_DOTS = 100;

const isDots = series => ["dots", "beyond"].includes(series.kind);
const hasOnlyDots = panel => panel.series.every(isDots);

// Plotly reads tags and entities in any text. No name is ever put into a hover template.
function asText(text, longest = Infinity) {
  const letters = [...text];
  const short = letters.length > longest ? letters.slice(0, longest - 1).join("") + "\u2026" : text;
  return short.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function written(value, digits) {
  if (digits === null) return String(value);  // already rounded, to significant digits
  return value.toLocaleString("en", {minimumFractionDigits: digits, maximumFractionDigits: digits});
}

function withinReach(chart, value) {
  const most = chart.furthest ?? Infinity;
  return value === null ? null : Math.max(-most, Math.min(most, value));
}

function isCutOff(chart) {
  const cut = series => series.values.some(value => withinReach(chart, value) !== value);
  return chart.panels.some(panel => panel.series.some(cut));
}

// From zero to all that the panels hold, stacked where they stack.
function rangeOf(chart, panels) {
  let low = 0, high = 0;
  const reach = value => { low = Math.min(low, value); high = Math.max(high, value); };
  for (const panel of panels) {
    const above = [], below = [];
    panel.limits.forEach(reach);
    for (const series of panel.series) {
      series.whiskers?.flat().forEach(end => reach(end ?? 0));
      series.values.forEach((raw, step) => {
        const value = withinReach(chart, raw) ?? 0, pile = value < 0 ? below : above;
        reach(series.kind === "stack" ? (pile[step] = (pile[step] ?? 0) + value) : value);
      });
    }
  }
  const room = 0.06 * (high - low) || 1;
  return [low < 0 ? low - room : 0, high > 0 || low === 0 ? high + room : 0];
}

// Of a chart that sets two values against each other, whose axes need not reach zero.
function diagonalRange(chart, valuesOf) {
  const all = chart.panels.flatMap(panel => [...valuesOf(panel), ...panel.limits]);
  const known = all.filter(value => value !== null).sort((a, b) => a - b);
  const room = 0.06 * (known.at(-1) - known[0]) || 0.1;
  return [known[0] - room, known.at(-1) + room];
}

function tracesOf(chart, panel, series) {
  const y = series.values, ends = series.whiskers;
  const hovertext = y.map((value, step) => {
    if (value === null) return "";
    if (series.kind === "beyond") return asText(series.label);
    const from = series.low ? written(series.low[step], chart.digits) + " to " : "";
    const note = ends ? ends.map(end => written(end[step], chart.digits)).join(" to ") : series.notes[step];
    return from + written(value, chart.digits) + (note ? ` (${asText(note, 2 * LONGEST_NAME)})` : "");
  });
  const isCrowded = panel.x?.length > MOST_LARGE_DOTS && hasOnlyDots(panel);
  const trace = {
    name: asText(series.label, LONGEST_NAME), x: panel.x ?? chart.steps, y, hovertext,
    hovertemplate: hasOnlyDots(panel) ? "%{hovertext} at %{x}" : "%{hovertext}",
    marker: {color: series.colour, size: isCrowded ? 4 : 7, line: {width: 0}},
  };
  if (series.kind === "stack") return [{...trace, type: "bar"}];
  if (series.kind === "band" && panel.x) {
    // A logarithmic axis has no zero, so what lies below it is drawn just out of sight.
    const inSight = values => values.map(it => Math.max(it, (chart.logarithmic?.[0] ?? -Infinity) / 10));
    const edge = {...trace, type: "scatter", mode: "lines", line: {width: 0, color: series.colour}};
    return [
      {...edge, y: inSight(series.low), hovertemplate: null, hoverinfo: "skip"},
      {...edge, y: inSight(y), fill: "tonexty", fillcolor: series.colour},
    ];
  }
  if (series.kind === "band") {
    return [{...trace, type: "bar", base: series.low, y: y.map((value, step) => value - series.low[step])}];
  }
  if (series.kind === "beyond") Object.assign(trace.marker, {symbol: "triangle-up", size: 10});
  if (ends) {
    const [arrayminus, array] = ends.map(end => y.map((value, step) => Math.abs(end[step] - value)));
    trace.error_y = {type: "data", array, arrayminus, color: series.colour, thickness: 1.2, width: 4};
  }
  const dash = series.kind === "dotted" ? "2px,2px" : "solid";
  return [{
    ...trace, type: "scatter", mode: isDots(series) || y.length === 1 ? "markers" : "lines",
    line: {color: series.colour, width: 1.7, dash, shape: panel.x ? "linear" : "hvh", simplify: false},
  }];
}

function stepAxis(steps, width) {
  const fitting = Math.max(1, Math.floor((width - 70) / (8 * steps[0].split(" ")[0].length + 14)));
  const least = Math.ceil(steps.length / fitting);
  const every = [1, 2, 3, 4, 6, 8, 12, 16, 24, 48].find(round => round >= least) ?? least;
  const tickvals = steps.filter((_, step) => step % every === 0);
  const ticktext = tickvals.map(step => step.replace(" ", "<br>"));  // a date goes above its time
  return {
    type: "category", categoryorder: "array", categoryarray: steps, range: [-0.5, steps.length - 0.5],
    tickmode: "array", tickvals, ticktext, tickangle: 0, showgrid: false,
  };
}

function layoutOf(plot, xaxis, yaxis, more) {
  const axis = {fixedrange: true, automargin: true, gridcolor: RULE, zerolinecolor: "#9aa3ab"};
  return {
    width: plot.clientWidth, height: plot.clientHeight, margin: {l: 44, r: 14, t: 11, b: 24},
    font: {family: "system-ui, sans-serif", size: 11, color: INK}, showlegend: false, dragmode: false,
    hoverlabel: {namelength: -1, bgcolor: "white", font: {color: INK}},
    xaxis: {...axis, ...xaxis}, yaxis: {...axis, ...yaxis}, ...more,
  };
}

function panelPlot(plot, chart, panel) {
  const range = chart.diagonal
    ? diagonalRange(chart, it => [...it.x, ...it.series.flatMap(series => series.values)])
    : rangeOf(chart, chart.shares_y ? chart.panels : [panel]);
  const dashes = {type: "line", line: {color: LIMIT, width: 1.5, dash: "6px,4px"}};
  const shapes = panel.limits.map(y => ({...dashes, xref: "paper", x0: 0, x1: 1, y0: y, y1: y}));
  if (chart.diagonal) {
    shapes.push(...panel.limits.map(x => ({...dashes, yref: "paper", y0: 0, y1: 1, x0: x, x1: x})));
    shapes.push({type: "line", line: {color: INK, width: 0.5}, x0: range[0], y0: range[0], x1: range[1], y1: range[1]});
  }
  const title = text => ({text: asText(text), standoff: 6, font: {size: 11}});
  const xaxis = panel.x ? {title: title(chart.x_label), hoverformat: ",.3~f", exponentformat: "none", separatethousands: true} : stepAxis(chart.steps, plot.clientWidth);
  const yaxis = {title: title(chart.y_label), range, exponentformat: "none", ticksuffix: " ", separatethousands: true};
  if (chart.logarithmic) Object.assign(yaxis, {type: "log", range: chart.logarithmic.map(Math.log10), dtick: 1});
  if (chart.digits === null) yaxis.exponentformat = "power";
  if (chart.diagonal) xaxis.range = diagonalRange(chart, it => it.x);
  const bargap = chart.steps.length > 48 ? 0 : 0.08, hovermode = hasOnlyDots(panel) ? "closest" : "x unified";
  return {
    data: panel.series.flatMap(series => tracesOf(chart, panel, series)),
    layout: layoutOf(plot, xaxis, yaxis, {shapes, hovermode, barmode: "relative", bargap}),
  };
}

function gridPlot(plot, grid) {
  const rows = grid.rows.map((_, row) => row);
  const text = grid.values.map((values, row) => values.map((value, step) => {
    const marks = grid.marks.filter(mark => mark.cells[row][step]).map(mark => `<br>${mark.label}`);
    const shown = value === null ? grid.blank : `${grid.label}: ${written(value, grid.digits)}`;
    return `${asText(grid.rows[row], LONGEST_NAME)}, ${grid.steps[step]}<br>${shown}${marks.join("")}`;
  }));
  const cell = Math.min((plot.clientWidth - 90) / grid.steps.length, plot.clientHeight / rows.length);
  const shades = {
    type: "heatmap", x: grid.steps, y: rows, z: grid.values, text, zmin: 0, zmax: grid.darkest,
    colorscale: grid.colours.map((colour, index) => [index / (grid.colours.length - 1), colour]),
    hovertemplate: "%{text}<extra></extra>", showscale: false, xgap: +(cell > 8), ygap: +(cell > 8),
  };
  const marks = grid.marks.map(mark => {
    const cells = rows.flatMap(row => grid.steps.filter((_, step) => mark.cells[row][step]).map(x => [x, row]));
    const symbol = mark.symbol === "cross" ? "x-thin-open" : "circle-open";
    return {
      type: "scatter", mode: "markers", x: cells.map(at => at[0]), y: cells.map(at => at[1]), hoverinfo: "skip",
      marker: {symbol, color: INK, size: Math.max(2.5, Math.min(8, 0.55 * cell)), line: {width: 1}},
    };
  });
  const named = rows.filter(row => row % Math.ceil(rows.length / MOST_ROWS_NAMED) === 0);
  const frame = {showline: true, mirror: true, linecolor: RULE, showgrid: false, zeroline: false, ticks: ""};
  const yaxis = {
    ...frame, range: [rows.length - 0.5, -0.5], tickvals: named,
    ticktext: named.map(row => asText(grid.rows[row], LONGEST_ROW_NAME) + " "),
  };
  const xaxis = {...stepAxis(grid.steps, plot.clientWidth - 40), ...frame};
  return {data: [shades, ...marks], layout: layoutOf(plot, xaxis, yaxis, {hovermode: "closest"})};
}
