// Error, bias and coverage, over time or by another column.

import { LEVEL } from "../api.js";
import * as format from "../format.js";
import { categoryAxis } from "./diagnostics.js";
import { across, band, COLOURS, keepInView, line, plot } from "./plot.js";

const REFERENCE = { color: COLOURS.ink, width: 1, dash: "4px,4px" };

/**
 * Each of the `subgroups` has its scores, a `name` and its `faults`. They stand at their `value` on a time's
 * `axis`, and otherwise side by side under the `title`. Gives a `{ title, chart }` for each measure.
 */
export function scoreCharts({ error, bias, coverage, unit }, subgroups, { axis, title }) {
  const points = subgroups.map((one, index) => ({ ...one, ...bias(one), x: axis ? one.value : index }));
  const x = (point) => point.x;
  const ticks = categoryAxis(points.map(({ name }) => name));
  ticks.ticktext = ticks.ticktext.map((text) => text.replace(" to ", "<br>to ")); // or ranges would slant
  const mode = axis ? "lines+markers" : "markers";
  const curve = (name, y, write, colour = COLOURS.blue, isFaulty = () => false) => {
    const hover = (point) => `${point.name}: ${write(y(point))}, in ${format.count(point.n, "visit")}`;
    const each = (faulty, sound) => points.map((point) => (isFaulty(point) ? faulty : sound));
    const marker = {
      color: each(COLOURS.red, colour),
      symbol: each("diamond", "circle"),
      size: each(11, 7),
      opacity: 1,
      line: { width: 0 },
    };
    return line(points, { name, x, y, hover, colour, width: 1.5, mode, marker, cliponaxis: false });
  };
  const chart = (name, y, traces, legend, reference) => ({
    title: name,
    chart: plot({
      summary: `${name} by ${title}`,
      height: 240,
      x: axis ? { ...axis, nticks: 4 } : { title, ...ticks, ticklabeloverflow: "allow" },
      y,
      traces: [reference != null && keepInView(points[0].x, reference), ...traces],
      layout: { shapes: reference == null ? [] : [across(reference, REFERENCE)] },
      legend,
    }),
  });
  const key = (name, colour, look) => ({ name, colour, look });
  const alarm = (name, isFaulty) => points.some(isFaulty) && key(name, COLOURS.red, "diamond");
  const [isBiased, isShort] = [({ faults }) => faults.bias, ({ faults }) => faults.coverage];
  const look = axis ? "line" : "circle";
  return [
    chart(
      error.name,
      { rangemode: "tozero" },
      [
        curve("Last value", ({ last_value }) => error.of(last_value), format.estimate, COLOURS.grey),
        curve("This model", error.of, format.estimate),
      ],
      [key("This model", COLOURS.blue, look), key("Last value", COLOURS.grey, look)],
    ),
    chart(
      "Bias",
      { title: `Forecast less value${unit && `, in${unit}`}` },
      [
        band(
          points.filter(({ lower }) => lower != null),
          { x, apart: true, barWidth: 9 },
        ),
        curve("Bias", ({ estimate }) => estimate, format.estimate, COLOURS.blue, isBiased),
      ],
      [
        key(format.interval(0.95), COLOURS.band, "area"),
        key("No bias", COLOURS.ink, "dashed"),
        alarm("Clear bias", isBiased),
      ],
      0,
    ),
    coverage &&
      chart(
        coverage.name,
        { tickformat: ".0%", range: [Math.min(0.5, ...points.map(coverage.of)) - 0.03, 1.02] },
        [curve("Coverage", coverage.of, format.percent, COLOURS.blue, isShort)],
        [key(`Aim: ${format.percent(LEVEL)}`, COLOURS.ink, "dashed"), alarm("Clearly low", isShort)],
        LEVEL,
      ),
  ].filter(Boolean);
}
