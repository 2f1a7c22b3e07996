// Plotly in the dashboard's style. Only this file calls it.

import { fill, h } from "../dom.js";
import { notice } from "../widgets/messages.js";

// Told apart under the common forms of colour blindness.
export const COLOURS = {
  ink: "#1c2733",
  blue: "#1a65a8",
  band: "rgba(26, 101, 168, 0.14)",
  orange: "#c96f14",
  grey: "#8793a0",
  rule: "#e8ecf0",
};

const CONFIG = { displayModeBar: false, responsive: true, typesetMath: false };

/** Plotly reads tags and entities in every label, so all text from the data must pass through here. */
export function plain(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/**
 * A chart, drawn when it joins the page. `summary` stands in for it in a screen reader.
 * `x` and `y` are Plotly's axes, with a `title` of plain text. Traces that are false are left out.
 */
export function plot({ summary, traces, x, y, height = 280, layout, onpick }) {
  const element = h("plotly-chart", { role: "img", "aria-label": summary });
  element.style.height = `${height}px`;
  const data = traces.flat().filter(Boolean);
  if (y.type === "log") y = { ...y, ...logTicks(data.flatMap((trace) => trace.y)) };
  const axes = { xaxis: axis({ showgrid: false, showline: true, ticks: "outside", ...x }), yaxis: axis(y) };
  return Object.assign(element, { onpick, figure: { data, layout: { ...look(), ...axes, ...layout } } });
}

/** A line through `points`. `x`, `y` and `hover` each take a point; `hover` gives plain text. */
export function line(points, { name, x, y, hover, colour = COLOURS.blue, width = 2.5, dash, ...rest }) {
  return {
    name: name && plain(name),
    showlegend: Boolean(name),
    x: points.map(x),
    y: points.map(y),
    hoverinfo: hover ? "text" : "skip",
    hovertext: hover && points.map((point) => plain(hover(point))),
    mode: points.length > 1 ? "lines" : "markers",
    line: { color: colour, width, dash },
    marker: { color: colour, size: 9 },
    ...rest,
  };
}

/** From each point's `lower` to its `upper`: a shaded band or, for points that stand `apart`, a bar each. */
export function band(points, { name, x, apart = points.length === 1 }) {
  const [lower, upper] = [(point) => point.lower, (point) => point.upper];
  if (apart) {
    const bar = (point) => [lower(point), upper(point), null].map((y) => ({ x: x(point), y }));
    return line(points.flatMap(bar), {
      name,
      x: (end) => end.x,
      y: (end) => end.y,
      colour: COLOURS.band,
      width: 12,
    });
  }
  const shading = { fill: "tonexty", fillcolor: COLOURS.band };
  return [line(points, { x, y: upper, width: 0 }), line(points, { name, x, y: lower, width: 0, ...shading })];
}

function axis({ title, ...settings }) {
  return {
    title: { text: wrapped(title ?? ""), standoff: 10, font: { size: 12 } },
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

/** Plotly cuts off a title that is longer than its axis. */
function wrapped(title) {
  const lines = title.match(/\S.{0,33}(?=\s|$)|\S+/g) ?? [];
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

function look() {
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
    try {
      const Plotly = await loadPlotly();
      if (!this.isConnected) return;
      fill(this, this.#canvas);
      await Plotly.newPlot(this.#canvas, { ...this.figure, config: CONFIG });
      if (this.onpick) this.#canvas.on("plotly_click", ({ points }) => this.onpick(points[0].pointIndex));
    } catch (error) {
      fill(this, notice("error", error.message));
    }
  }

  disconnectedCallback() {
    window.Plotly?.purge(this.#canvas);
  }
}

customElements.define("plotly-chart", Chart);
