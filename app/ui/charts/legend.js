// A legend that wraps like text. Plotly's own stacks a long one in a column, which fills a phone's chart.

import { h } from "../dom.js";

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
export function withLegend(chart, entries) {
  const item = ({ name, colour, look }) => {
    const swatch = h(look in MARKERS ? "span" : `span.${look}`, { "aria-hidden": "true" }, MARKERS[look]);
    swatch.style.color = colour;
    return h("li", swatch, name);
  };
  const legend = h("ul.chart-legend", { "aria-label": "Legend" }, entries.filter(Boolean).map(item));
  return h("div.with-legend", legend, chart);
}
