// A Plotly chart in the dashboard's style.

import { fill, h } from "../dom.js";
import { notice } from "../widgets/cards.js";

const NARROWEST = 340; // pixels; no horizontal axis is shorter at tablet width

/**
 * `summary` stands in for the chart in a screen reader.
 * `x` and `y` are Plotly's axes, with a `title` of plain text. Traces that are false are left out.
 * The entries of a `legend` take the place of Plotly's own.
 */
export function plot({ summary, traces, x, y, height = 280, layout, legend, onpick }) {
  const element = h("plotly-chart", { role: "img", "aria-label": summary });
  element.style.height = `${height}px`;
  const data = traces.flat().filter(Boolean);
  if (y.type === "log") y = { ...y, ...logTicks(data.flatMap((trace) => trace.y)) };
  const axes = {
    xaxis: axis({ showgrid: false, showline: true, ticks: "outside", ...x }, NARROWEST),
    yaxis: axis(y, height - 60),
  };
  const showlegend = legend ? false : undefined; // by default, Plotly has one for several traces
  const figure = { data, layout: { ...commonLayout(), ...axes, showlegend, ...layout } };
  Object.assign(element, { onpick, figure });
  return legend ? withLegend(element, legend) : element;
}

function axis({ title, ...settings }, length) {
  return {
    title: { text: wrapped(title ?? "", length), standoff: 10, font: { size: 12 } },
    automargin: true,
    fixedrange: true, // so that a finger on a chart scrolls the page
    zeroline: false,
    gridcolor: COLOURS.rule,
    linecolor: COLOURS.grey,
    tickcolor: COLOURS.grey,
    ticklabelstandoff: 4,
    exponentformat: "none",
    ...settings,
  };
}

/** Plotly cuts off a title that is longer than its axis, whose `length` is in pixels. */
function wrapped(title, length) {
  const letters = Math.floor(length / 6.5);
  const lines = title.match(new RegExp(`\\S.{0,${letters}}(?=\\s|$)|\\S+`, "g")) ?? [];
  return lines.map(plain).join("<br>");
}

/** Plotly's own labels on a log axis are crowded, and drop their zeros. */
function logTicks(values) {
  const powers = values.filter((value) => value > 0).map(Math.log10);
  const [low, high] = [Math.min(...powers), Math.max(...powers)];
  if (high - low < 0.7) return { nticks: 7, minorloglabels: "complete" }; // here it spaces them evenly
  const tickvals = [];
  for (let power = Math.floor(low); power <= Math.ceil(high); power++) {
    for (const digit of high - low < 3 ? [1, 2, 5] : [1]) tickvals.push(Number(`${digit}e${power}`));
  }
  return { tickvals, ticktext: tickvals.map(String) };
}

function commonLayout() {
  const family = getComputedStyle(document.body).fontFamily;
  return {
    font: { family, size: 12, color: "#566372" },
    margin: { t: 8, r: 12, b: 44, l: 52 },
    legend: {
      orientation: "h",
      x: 0,
      y: 1.02,
      yanchor: "bottom",
      traceorder: "normal",
      itemclick: false,
      itemdoubleclick: false,
    },
    hovermode: "closest",
    hoverlabel: { bgcolor: COLOURS.ink, bordercolor: COLOURS.ink, font: { family, color: "white" } },
  };
}

// A legend that wraps like text. Plotly's own stacks a long one in a column, which fills a phone's chart.

/** Plotly's markers, and the character that stands for each. */
const MARKERS = {
  circle: "●",
  "circle-open": "○",
  diamond: "◆",
  "diamond-open": "◇",
  square: "■",
  "square-open": "□",
  cross: "✚",
  "triangle-up-open": "△",
  "triangle-down-open": "▽",
};

/** Each entry has a `name`, a `colour`, and a `look`: a marker's name, "line", "thin", "dashed" or "area". */
function withLegend(chart, entries) {
  const item = ({ name, colour, look }) => {
    const swatch = h(look in MARKERS ? "span" : `span.${look}`, { "aria-hidden": "true" }, MARKERS[look]);
    swatch.style.color = colour;
    return h("li", swatch, name);
  };
  const legend = h("ul.row.chart-legend", { "aria-label": "Legend" }, entries.filter(Boolean).map(item));
  return h("div.with-legend", legend, chart);
}

// <plotly-chart> draws its `figure` when it joins the page, and frees it when it leaves.

const CONFIG = { displayModeBar: false, responsive: true, typesetMath: false };

let library = null;

/** Plotly is large, so it is fetched when the first chart needs it. */
function loadPlotly() {
  library ??= new Promise((resolve, reject) => {
    const onerror = () => {
      library = null;
      reject(new Error("The charts could not be loaded. Reload the page."));
    };
    document.head.append(
      h("script", { src: "plotly.min.js", onload: () => resolve(window.Plotly), onerror }),
    );
  });
  return library;
}

class Chart extends HTMLElement {
  #canvas = h("div");

  async connectedCallback() {
    this.ariaBusy = "true";
    try {
      const Plotly = await loadPlotly();
      if (!this.isConnected) return;
      fill(this, this.#canvas);
      await Plotly.newPlot(this.#canvas, { ...this.figure, config: CONFIG });
      if (this.onpick) this.#canvas.on("plotly_click", ({ points }) => this.onpick(points[0].pointIndex));
    } catch (error) {
      fill(this, notice("error", error.message));
    } finally {
      this.ariaBusy = "false";
    }
  }

  disconnectedCallback() {
    window.Plotly?.purge(this.#canvas);
  }
}

customElements.define("plotly-chart", Chart);

// The lines and bands that charts are drawn with.

// Told apart under the common forms of colour blindness.
export const COLOURS = {
  ink: "#1c2733",
  blue: "#1a65a8",
  band: "rgba(26, 101, 168, 0.14)",
  orange: "#c96f14",
  red: "#ab2a22",
  fewFollowed: "rgba(250, 232, 190, 0.42)",
  grey: "#8793a0",
  rule: "#e8ecf0",
};

/** Plotly reads tags and entities in every label, so all text from the data must pass through here. */
export function plain(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** A line through `points`. `x`, `y` and `hover` each take a point; `hover` gives plain text. */
export function line(
  points,
  { name, x, y, hover, colour = COLOURS.blue, width = 2.5, dash, shape, ...rest },
) {
  return {
    name: name && plain(name),
    showlegend: Boolean(name),
    x: points.map(x),
    y: points.map(y),
    hoverinfo: hover ? "text" : "skip",
    hovertext: hover && points.map((point) => plain(hover(point))),
    mode: points.length > 1 ? "lines" : "markers",
    line: { color: colour, width, dash, shape },
    marker: { color: colour, size: 9 },
    ...rest,
  };
}

/** From each point's `lower` to its `upper`: a shaded band or, for points that stand `apart`, a bar each. */
export function band(
  points,
  { name, x, colour = COLOURS.band, barWidth = 12, apart = points.length === 1, shape },
) {
  const [lower, upper] = [(point) => point.lower, (point) => point.upper];
  if (apart) {
    const bar = (point) => [lower(point), upper(point), null].map((y) => ({ x: x(point), y }));
    return line(points.flatMap(bar), {
      name,
      x: (end) => end.x,
      y: (end) => end.y,
      colour,
      width: barWidth,
    });
  }
  const shading = { fill: "tonexty", fillcolor: colour };
  const edge = { x, width: 0, shape };
  return [line(points, { ...edge, y: upper }), line(points, { ...edge, name, y: lower, ...shading })];
}

/** The shape of a line across a chart, at the height `y`. */
export const across = (y, line) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line });

/** An invisible point, which keeps a line at that height off the chart's edge. */
export const keepInView = (x, y) => line([y], { x: () => x, y: () => y, opacity: 0 });
