// Whether to trust a model's forecasts: their errors by horizon and their calibration, beside two baselines.

import { LEVEL } from "../../api.js";
import { calibrationChart } from "../../charts/calibration.js";
import { COLOURS } from "../../charts/traces.js";
import { fittedQuantity } from "../../clinic/scale.js";
import { timelineOf } from "../../clinic/timeline.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { field, select } from "../../widgets/controls.js";
import { table } from "../../widgets/tables.js";
import { coverageInWords, errorInWords } from "./validation.js";

const METHODS = [
  { key: "model", name: "This model", colour: COLOURS.blue },
  { key: "last_value", name: "Last value", colour: COLOURS.grey },
  { key: "linear_mixed_model", name: "Linear mixed model", colour: COLOURS.orange },
];

export function forecastValidationCard(model) {
  const title = "How good are its forecasts?";
  if (!model.validation?.forecast) {
    const reason = "This version was trained by release 1.0, or held back no later visits to forecast.";
    return card({ title }, h("p.muted", `Not measured. ${reason}`));
  }
  const { levels, overall, by_horizon } = model.validation.forecast;
  const bands = [
    ...by_horizon.map((band) => ({ ...band, name: horizonName(model, band) })),
    { ...overall, name: model.description.time ? "All horizons" : "Next visit" },
  ];
  return card(
    { title, about: "Later visits of held-back patients, forecast from their earlier visits alone." },
    verdict(overall, levels),
    h("div.halves", scores(levels, bands), calibration(levels, bands)),
    h(
      "small",
      "The interval score judges a forecast and its intervals together. ",
      `It and the error are in units of ${fittedQuantity(model)}, and lower is better. `,
      "Intervals are too narrow where their curve lies below the dashed line.",
    ),
  );
}

function horizonName(model, { shortest, longest }) {
  const [from, to] = [shortest, longest].map((span) =>
    span >= 100 ? Math.round(span) : Number(span.toPrecision(3)),
  );
  const end = timelineOf(model).duration(to);
  return from === to ? end : `${format.measured(from)} to ${end}`;
}

function verdict({ model, last_value, linear_mixed_model }, levels) {
  return h(
    "p",
    errorInWords(model.mae, {
      "the last value's": last_value?.mae,
      "a linear mixed model's": linear_mixed_model?.mae,
    }),
    " ",
    coverageInWords(model.coverage[levels.indexOf(LEVEL)], LEVEL),
  );
}

function scores(levels, bands) {
  const measures = [
    { name: "Mean absolute error", of: (scores) => format.estimate(scores?.mae) },
    { name: "Interval score", of: (scores) => format.estimate(scores?.interval_score) },
    {
      name: `Inside the ${format.interval(LEVEL)}`,
      of: (scores) => format.percent(scores?.coverage[levels.indexOf(LEVEL)]),
    },
  ];
  return withMenu("Scores", "Measure", measures, measures[0], (measure) => scoresTable(measure, bands));
}

function scoresTable(measure, bands) {
  const scoreOf = ({ key, name }) => ({
    title: name,
    numeric: true,
    cell: (band) => h(key === "model" ? "strong" : "span", measure.of(band[key])),
  });
  const columns = [
    { title: "Ahead", cell: ({ name }) => h("span.unbroken", name) },
    { title: "Forecasts", numeric: true, minor: true, cell: ({ n_forecasts }) => format.whole(n_forecasts) },
    ...METHODS.map(scoreOf),
  ];
  return table(measure.name, columns, bands);
}

function calibration(levels, bands) {
  const chartOf = (band) => {
    const scored = METHODS.filter(({ key }) => band[key]);
    const methods = scored.map((method) => ({ ...method, coverage: band[method.key].coverage }));
    return calibrationChart(levels, methods);
  };
  return withMenu("Calibration", "Ahead", bands, bands.at(-1), chartOf);
}

/** A titled part that shows `render(choice)`, for the one of the named `choices` that is picked. */
function withMenu(title, label, choices, first, render) {
  const content = h("div", render(first));
  const options = choices.map(({ name }, index) => [index, name]);
  const onchange = (event) => fill(content, render(choices[event.target.value]));
  const menu = choices.length > 1 && field(label, select(options, choices.indexOf(first), { onchange }));
  return h("div.stack.tight", h("div.row.spread.inline", h("h3", title), menu), content);
}
