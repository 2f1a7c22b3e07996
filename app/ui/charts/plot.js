// A Plotly chart in the dashboard's style.

import { h } from "../dom.js";
import "./element.js";
import { COLOURS, plain } from "./traces.js";

const NARROWEST = 340; // pixels; no horizontal axis is shorter at tablet width

/**
 * `summary` stands in for the chart in a screen reader.
 * `x` and `y` are Plotly's axes, with a `title` of plain text. Traces that are false are left out.
 */
export function plot({ summary, traces, x, y, height = 280, layout, onpick }) {
  const element = h("plotly-chart", { role: "img", "aria-label": summary });
  element.style.height = `${height}px`;
  const data = traces.flat().filter(Boolean);
  if (y.type === "log") y = { ...y, ...logTicks(data.flatMap((trace) => trace.y)) };
  const axes = {
    xaxis: axis({ showgrid: false, showline: true, ticks: "outside", ...x }, NARROWEST),
    yaxis: axis(y, height - 60),
  };
  const figure = { data, layout: { ...commonLayout(), ...axes, ...layout } };
  return Object.assign(element, { onpick, figure });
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
