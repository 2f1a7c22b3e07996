// A forest plot. It is a table, not a Plotly figure, so labels wrap and a screen reader gets the numbers.

import { effectScale } from "../clinic/scale.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { contrast } from "./effects.js";

const PADDING = 0.06; // of the axis, at each end
const MOST_TICKS = 6;

/**
 * Each of `rows` is a `{ heading }`, or an effect with its `label`, and perhaps a `detail` or `isAverage`.
 * A line marks no effect, and another the `average`, if one is given.
 * The `question` gives the intervals' level and, unless there is an `axisTitle`, the arms to name.
 * A `compact` plot stands beside its numbers, so it shows none.
 * Effects other than the treatment's give their own `scale`, `effectName` and `noneName`.
 * The axis also holds the effects in `alsoSpans`, which are not drawn.
 */
export function forestPlot(model, { title, rows, question, average, compact, ...options }) {
  const { axisTitle = contrast(model, question) } = options;
  const { scale = effectScale(model), effectName = "Effect", noneName = "No effect", alsoSpans } = options;
  const { none, writer, short } = scale;
  const isRatio = scale.axisType === "log";
  const effects = [...rows.filter(({ heading }) => !heading), ...(alsoSpans ?? [])];
  const write = writer(...effects);
  const limits = effects.flatMap(format.withLimits);
  const axis = axisThrough([none, average, ...limits].filter(Number.isFinite), isRatio);
  const at = (selector, value, text) => placed(h(selector, text), axis.share(value));
  const track = (...marks) =>
    h("td.track", at("span.no-effect", none), average != null && at("span.average", average), marks);

  function effectRow({ label, detail, estimate, lower, upper, isAverage }) {
    const bar = lower != null && placed(h("span.interval"), axis.share(lower), axis.share(upper));
    return h(
      isAverage ? "tr.overall" : "tr",
      h("th", { scope: "row" }, label, detail && h("small", detail)),
      track(bar, at("span.point", estimate)),
      h("td.numeric", h("strong", write(estimate)), bar && ` (${format.range(lower, upper, write)})`),
    );
  }

  const headingRow = ({ heading }) => h("tr.heading", h("th", heading), track(), h("td.numeric"));
  const noEffect = at("small.caption", none, noneName);
  noEffect.style.translate = `${-100 * axis.share(none)}%`; // so that it never juts out past the axis
  const caption = h("td.track", noEffect);
  const ticks = axis.ticks.map((tick) => at("span.tick", tick, tickText(tick, isRatio)));
  const table = h(
    "table",
    { "aria-label": title },
    h(
      "thead",
      h(
        "tr",
        h("td"),
        caption,
        h("th.numeric", `${effectName}${short && ` in${short}`} (${format.interval(question.level)})`),
      ),
    ),
    h(
      "tbody",
      rows.map((row) => (row.heading ? headingRow(row) : effectRow(row))),
    ),
    h("tfoot", h("tr", h("td"), h("td.track", h("div.ticks", ticks), h("small", axisTitle)), h("td"))),
  );
  return h(compact ? "div.forest.compact" : "div.forest", table);
}

/** `from` and `to` are shares of the axis. */
function placed(element, from, to) {
  element.style.left = `${100 * from}%`;
  if (to != null) element.style.width = `${100 * (to - from)}%`;
  return element;
}

/** An axis that holds all the `values`: its `ticks`, and each value's `share` of its length. */
function axisThrough(values, isLogarithmic) {
  const scaled = isLogarithmic ? Math.log : (value) => value;
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const length = scaled(most) - scaled(least);
  if (length === 0) return { share: () => 0.5, ticks: [least] };
  return {
    share: (value) => PADDING + ((1 - 2 * PADDING) * (scaled(value) - scaled(least))) / length,
    ticks: isLogarithmic && most / least > 5 ? powerTicks(least, most) : evenTicks(least, most),
  };
}

function evenTicks(least, most) {
  const unit = 10 ** Math.floor(Math.log10((most - least) / MOST_TICKS));
  const step = unit * [1, 2, 5, 10].find((factor) => (most - least) / (unit * factor) < MOST_TICKS);
  return multiples(step, least, most).map((tick) => Number(tick.toPrecision(12)));
}

/** Ratios that double, or that grow by a higher power of two where there would be too many. */
function powerTicks(least, most) {
  const [low, high] = [Math.log2(least), Math.log2(most)];
  return multiples(Math.ceil((high - low) / (MOST_TICKS - 1)), low, high).map((power) => 2 ** power);
}

function multiples(step, least, most) {
  const first = Math.ceil(least / step);
  return Array.from({ length: Math.floor(most / step) - first + 1 }, (_, index) => (first + index) * step);
}

function tickText(tick, isRatio) {
  return `${isRatio ? "×" : tick > 0 ? "+" : ""}${format.measured(tick)}`;
}
