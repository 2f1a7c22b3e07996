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
  const errors = h(
    "div.stack",
    scoresTable("Mean absolute error", "mae", bands),
    scoresTable("Interval score", "interval_score", bands),
  );
  return card(
    { title, about: "Later visits of held-back patients, forecast from their earlier visits alone." },
    verdict(overall, levels),
    h("div.halves", errors, calibration(levels, bands)),
    h(
      "small",
      "The weighted interval score judges a forecast and its intervals together. ",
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

function scoresTable(title, measure, bands) {
  const scoreOf = ({ key, name }) => ({
    title: name,
    numeric: true,
    cell: (band) => h(key === "model" ? "strong" : "span", format.estimate(band[key]?.[measure])),
  });
  const columns = [
    { title: "Ahead", cell: ({ name }) => name },
    { title: "Forecasts", numeric: true, minor: true, cell: ({ n_forecasts }) => format.whole(n_forecasts) },
    ...METHODS.map(scoreOf),
  ];
  return h("div.stack.tight", h("h3", title), table(title, columns, bands));
}

function calibration(levels, bands) {
  const chartOf = (band) => {
    const methods = METHODS.map((method) => ({ ...method, coverage: band[method.key]?.coverage }));
    return calibrationChart(
      levels,
      methods.filter(({ coverage }) => coverage),
    );
  };
  const chart = h("div", chartOf(bands.at(-1)));
  const options = bands.map(({ name }, index) => [index, name]);
  const onchange = (event) => fill(chart, chartOf(bands[event.target.value]));
  const menu = bands.length > 1 && field("Ahead", select(options, bands.length - 1, { onchange }));
  return h("div.stack.tight", h("div.row.spread.inline", h("h3", "Calibration"), menu), chart);
}
