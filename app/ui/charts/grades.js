// The chance of each grade along a forecast, stacked from the lowest grade up.

import { outcomeOf } from "../clinic/outcome.js";
import { timelineOf } from "../clinic/timeline.js";
import * as format from "../format.js";
import { withLegend } from "./legend.js";
import { plot } from "./plot.js";
import { line, plain } from "./traces.js";

const LIGHTNESS = [88, 24]; // percent, of the lowest and the highest grade

/** The legend gives each grade's chance at the last of the `points`. */
export function gradesChart(model, points) {
  const { levels, chances } = outcomeOf(model);
  const timeline = timelineOf(model);
  const byPoint = points.map((point) => ({ position: point.position, chances: chances(point) }));
  const layers = levels.map(({ name }, rank) => {
    const colour = shade(rank / (levels.length - 1));
    const y = (point) => point.chances[rank];
    const hover = (point) => `${timeline.label(point.position)}, ${name}: ${format.probability(y(point))}`;
    const look =
      points.length > 1
        ? { stackgroup: "grades", fillcolor: colour, colour: "white", width: 1 }
        : { type: "bar", mode: undefined, marker: { color: colour }, x: () => plain(name) };
    return {
      name: `${name}: ${format.probability(y(byPoint.at(-1)))}`,
      colour,
      look: "area",
      trace: line(byPoint, { name, x: (point) => point.position, y, hover, ...look }),
    };
  });
  const target = format.targetLabel(model);
  const chart = plot({
    summary: `The chance of each grade of ${target}`,
    height: 220,
    x: points.length > 1 ? timeline.axis : { title: target, type: "category" },
    y: { title: "Chance", tickformat: ".0%", range: [0, 1], dtick: 0.25 },
    layout: { showlegend: false },
    traces: layers.map(({ trace }) => trace),
  });
  return withLegend(chart, layers);
}

function shade(share) {
  const [light, dark] = LIGHTNESS;
  return `hsl(208, 62%, ${Math.round(light + share * (dark - light))}%)`;
}
