// Whether to trust a model's forecasts: their errors by horizon and their calibration, beside two baselines.

import { LEVEL } from "../../api.js";
import { calibrationChart, chanceCalibrationChart } from "../../charts/calibration.js";
import { COLOURS } from "../../charts/traces.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { timelineOf } from "../../clinic/timeline.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { field, select } from "../../widgets/controls.js";
import { table } from "../../widgets/tables.js";
import { coverageInWords, explained, scoreInWords, scoreText } from "./score-wording.js";

const methodsOf = ({ linearModel }) => [
  { key: "model", name: "This model", colour: COLOURS.blue },
  { key: "last_value", name: "Last value", colour: COLOURS.grey },
  { key: "linear_mixed_model", name: format.capital(linearModel), colour: COLOURS.orange },
];

/** `forPrint` leaves out the menus: it shows every measure, and the calibration over all horizons. */
export function forecastValidationCard(model, { forPrint = false } = {}) {
  const title = "How good are its forecasts?";
  if (!model.validation?.forecast) {
    const reason = "This version was trained by release 1.0, or held back no later visits to forecast.";
    return card({ title }, h("p.muted", `Not measured. ${reason}`));
  }
  const outcome = outcomeOf(model);
  const { levels, overall, by_horizon, calibration: bins } = model.validation.forecast;
  const all = { ...overall, name: model.description.time ? "All horizons" : "Next visit" };
  const bands = [...by_horizon.map((band) => ({ ...band, name: horizonName(model, band) })), all];
  return card(
    { title, about: "Later visits of held-back patients, forecast from their earlier visits alone." },
    verdict(outcome, overall, levels),
    h(
      "div.halves",
      (forPrint ? printedScores : scores)(outcome, levels, bands),
      bins ? chanceCalibration(bins) : intervalCalibration(outcome, levels, forPrint ? [all] : bands),
    ),
    h("small", explained(outcome.forecastScores), " ", calibrationInWords(outcome, bins)),
  );
}

function horizonName(model, { shortest, longest }) {
  const [from, to] = [shortest, longest].map(format.roundedSpan);
  const end = timelineOf(model).duration(to);
  return from === to ? end : `${format.measured(from)} to ${end}`;
}

function verdict(outcome, { model, last_value, linear_mixed_model }, levels) {
  return h(
    "p",
    scoreInWords(outcome.forecastScores[0], model, {
      "the last value's": last_value,
      [`a ${outcome.linearModel}'s`]: linear_mixed_model,
    }),
    " ",
    coverageInWords(outcome, coverageAtLevel(levels).of(model), LEVEL),
  );
}

function coverageAtLevel(levels) {
  const of = ({ coverage }) => coverage?.[levels.indexOf(LEVEL)];
  return { name: `Inside the ${format.interval(LEVEL)}`, of, write: format.percent };
}

function measuresOf({ forecastScores, isChance }, levels) {
  return isChance ? forecastScores : [...forecastScores, coverageAtLevel(levels)];
}

function printedScores(outcome, levels, bands) {
  return measuresOf(outcome, levels).map((measure) =>
    h("div.stack.tight", h("h3", measure.name), scoresTable(methodsOf(outcome), measure, bands)),
  );
}

function scores(outcome, levels, bands) {
  const measures = measuresOf(outcome, levels);
  const render = (measure) => scoresTable(methodsOf(outcome), measure, bands);
  return withMenu("Scores", "Measure", measures, measures[0], render);
}

/** The last value gives no chances, so some measures have no column for it. */
function scoresTable(methods, measure, bands) {
  const isScored = ({ key }) => bands.some((band) => band[key] && measure.of(band[key]) != null);
  const scoreOf = ({ key, name }) => ({
    title: name,
    numeric: true,
    cell: (band) => h(key === "model" ? "strong" : "span", scoreText(measure, band[key])),
  });
  const columns = [
    { title: "Ahead", cell: ({ name }) => h("span.unbroken", name) },
    { title: "Forecasts", numeric: true, minor: true, cell: ({ n_forecasts }) => format.whole(n_forecasts) },
    ...methods.filter(isScored).map(scoreOf),
  ];
  return table(measure.name, columns, bands);
}

function intervalCalibration(outcome, levels, bands) {
  const chartOf = (band) => {
    const scored = methodsOf(outcome).filter(({ key }) => band[key]);
    const methods = scored.map((method) => ({ ...method, coverage: band[method.key].coverage }));
    return calibrationChart(levels, methods);
  };
  const title = bands.length > 1 ? "Calibration" : `Calibration, ${bands[0].name.toLowerCase()}`;
  return withMenu(title, "Ahead", bands, bands.at(-1), chartOf);
}

function chanceCalibration(bins) {
  return h("div.stack.tight", h("h3", "Calibration"), chanceCalibrationChart(bins));
}

function calibrationInWords({ isChance, levels }, bins) {
  if (!bins) return "Intervals are too narrow where their curve lies below the dashed line.";
  const pooled = isChance
    ? "forecasts"
    : `chances of exceeding ${levels ? "each grade" : "a few usual counts"}`;
  return `Each point is a group of similar ${pooled}. Below the dashed line, the chances were too high.`;
}

/** A titled part that shows `render(choice)`, for the one of the named `choices` that is picked. */
function withMenu(title, label, choices, first, render) {
  const content = h("div", render(first));
  const options = choices.map(({ name }, index) => [index, name]);
  const onchange = (event) => fill(content, render(choices[event.target.value]));
  const menu = choices.length > 1 && field(label, select(options, choices.indexOf(first), { onchange }));
  return h("div.stack.tight", h("div.row.spread.inline", h("h3", title), menu), content);
}
