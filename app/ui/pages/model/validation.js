// Whether to trust a model. First its forecasts: their errors and calibration, beside two baselines.

import { LEVEL } from "../../api.js";
import { calibrationChart, chanceCalibrationChart } from "../../charts/diagnostics.js";
import { COLOURS } from "../../charts/plot.js";
import { groupLabels } from "../../clinic/groups.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { timelineOf } from "../../clinic/timeline.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { card, empty, part } from "../../widgets/cards.js";
import { menuField } from "../../widgets/controls.js";
import { numeric, table } from "../../widgets/tables.js";

const methodsOf = ({ linearModel }) => [
  { key: "model", name: "This model", colour: COLOURS.blue },
  { key: "last_value", name: "Last value", colour: COLOURS.grey },
  { key: "linear_mixed_model", name: format.capital(linearModel), colour: COLOURS.orange },
];

/** `forPrint` leaves out the menus: it shows every measure, and the calibration over all horizons. */
export function forecastValidationCard(model, { forPrint = false, level = LEVEL } = {}) {
  const title = "How good are its forecasts?";
  if (!model.validation?.forecast) {
    return card({ title }, h("p.muted", "Not measured. This version was not tested on later visits."));
  }
  const outcome = outcomeOf(model);
  const { levels, overall, by_horizon, calibration: bins } = model.validation.forecast;
  const all = { ...overall, name: model.description.time ? "All horizons" : "Next visit" };
  const coverage = coverageAt(levels, level);
  const bands = [...by_horizon.map((band) => ({ ...band, name: horizonName(model, band) })), all];
  return card(
    { title, about: "Later visits of held-back patients, forecast from their earlier visits alone." },
    forecastVerdict(outcome, overall, coverage, level),
    h(
      "div.halves",
      scoresPart(outcome, coverage, bands, forPrint),
      bins
        ? part("Calibration", chanceCalibrationChart(bins))
        : intervalCalibration(outcome, levels, forPrint ? [all] : bands),
    ),
    h("small", explained(outcome.forecastScores), " ", calibrationInWords(outcome, bins)),
  );
}

function horizonName(model, { shortest, longest }) {
  const [from, to] = [shortest, longest].map(format.roundedSpan);
  const end = timelineOf(model).duration(to);
  return from === to ? end : `${format.measured(from)} to ${end}`;
}

function forecastVerdict(outcome, { model, last_value, linear_mixed_model }, coverage, level) {
  return h(
    "p",
    scoreInWords(outcome.forecastScores[0], model, {
      "the last value's": last_value,
      [`a ${outcome.linearModel}'s`]: linear_mixed_model,
    }),
    " ",
    coverageInWords(outcome, coverage.of(model), level),
  );
}

function coverageAt(levels, level) {
  const of = ({ coverage }) => coverage?.[levels.indexOf(level)];
  return { name: `Inside the ${format.interval(level)}`, of, write: format.percent };
}

function scoresPart(outcome, coverage, bands, forPrint) {
  const measures = [...outcome.forecastScores, ...(outcome.isChance ? [] : [coverage])];
  const render = (measure) => scoresTable(methodsOf(outcome), measure, bands);
  if (forPrint) return measures.map((measure) => part(measure.name, render(measure)));
  return withMenu("Scores", "Measure", measures, measures[0], render);
}

/** The last value gives no chances, so some measures have no column for it. */
function scoresTable(methods, measure, bands) {
  const isScored = ({ key }) => bands.some((band) => band[key] && measure.of(band[key]) != null);
  const scoreOf = ({ key, name }) =>
    numeric(name, (band) => h(key === "model" ? "strong" : "span", scoreText(measure, band[key])));
  const columns = [
    { title: "Ahead", cell: ({ name }) => h("span.unbroken", name) },
    numeric("Forecasts", ({ n_forecasts }) => format.whole(n_forecasts), { minor: true }),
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

export function calibrationInWords({ isChance, levels }, bins) {
  if (!bins) return "Intervals are too narrow where their curve lies below the dashed line.";
  const pooled = isChance
    ? "forecasts"
    : `chances of exceeding ${levels ? "each grade" : "a few usual counts"}`;
  return `Each point is a group of similar ${pooled}. Below the dashed line, the chances were too high.`;
}

/** A titled part that shows `render(item)`, for the one of the named `items` that is picked. */
function withMenu(title, label, items, chosen, render) {
  const content = h("div", render(chosen));
  const choose = (item) => fill(content, render(item));
  const menu = items.length > 1 && menuField(label, { items, chosen, name: ({ name }) => name, choose });
  return h("div.stack.tight", h("div.row.spread.inline", h("h3", title), menu), content);
}

// Whether to trust a model's predictions: their held-out figures beside a linear mixed model's.

/** Coverage was measured at one level, and is left out where the page has another `level`. */
export function validationCard(model, level = LEVEL) {
  const title = "How good are its predictions?";
  const cases = casesOf(model).filter(({ key }) => model.validation?.model[key]);
  if (cases.length === 0) {
    return card(
      { title },
      empty("Not measured", "This version held no visits back, so it has not been tested."),
    );
  }
  return card(
    { title, about: "Held-back visits, each with its own covariates known, beside the usual alternative." },
    h(
      cases.length > 2 ? "div.thirds" : "div.halves",
      cases.map((each) => besideLinear(outcomeOf(model), model.validation, each, level)),
    ),
    h("small", explained(outcomeOf(model).scores)),
  );
}

/** Whom the held-back visits were of: each `key` of the validation, with its `title`. */
function casesOf(model) {
  const groups = groupLabels(model);
  return [
    { key: "observed", title: "Known patients" },
    { key: "new", title: groups ? `New patients, known ${groups}` : "New patients" },
    { key: "new_group", title: `New patients, new ${groups}` },
  ];
}

function besideLinear(outcome, { level, model, linear_mixed_model }, { key, title }, shownLevel) {
  const [ours, linear] = [model[key], linear_mixed_model[key]];
  const coverage = level === shownLevel ? ours.coverage : null;
  const measures = [
    ...outcome.scores.map((measure) => ({ name: measure.name, of: (scores) => scoreText(measure, scores) })),
    coverage != null && {
      name: `Inside the ${format.percent(level)} interval`,
      of: (scores) => format.percent(scores?.coverage),
    },
  ].filter(Boolean);
  const columns = [
    { title: format.count(ours.n_rows, "visit"), cell: ({ name }) => name },
    numeric("This model", ({ of }) => h("strong", of(ours))),
    numeric(format.capital(outcome.linearModel), ({ of }) => of(linear)),
  ];
  const verdict = h(
    "p",
    scoreInWords(outcome.scores[0], ours, { [`a ${outcome.linearModel}'s`]: linear }),
    " ",
    coverageInWords(outcome, coverage, level),
  );
  return part(title, verdict, table(title, columns, measures));
}

// Validation scores in words, for predictions and forecasts alike.

const SAME_ERROR = 0.02; // a share of the baseline's
const SAME_COVERAGE = 3; // percentage points

/** One of the family's measures of a method's `scores`, which may be missing. */
export const scoreText = ({ of, write = format.estimate }, scores) => write(scores && of(scores));

export const explained = (measures) => `${measures.map((each) => each.explained).join(" ")} Lower is better.`;

/** `baselines` are other methods' scores, each under the words that name it, such as "the last value's". */
export function scoreInWords(measure, scores, baselines) {
  const ours = measure.of(scores);
  const against = ([whose, theirs]) => {
    const change = ours / measure.of(theirs) - 1;
    if (Math.abs(change) < SAME_ERROR) return [h("strong", "about the same"), ` as ${whose}`];
    const size = `${format.percent(Math.abs(change))} ${change < 0 ? "smaller" : "larger"}`;
    return [h("strong", size), ` than ${whose}`];
  };
  const known = Object.entries(baselines).filter(([, theirs]) => theirs && measure.of(theirs));
  if (!ours || known.length === 0) return null;
  const comparisons = known.map((baseline, index) => [index > 0 && ", and ", against(baseline)]);
  return [`${measure.subject} `, comparisons, "."];
}

function coverageInWords({ hasTies }, coverage, level) {
  if (coverage == null) return null;
  const gap = Math.round(100 * coverage) - Math.round(100 * level); // as shown, so equal shares read alike
  const held = `held ${format.percent(coverage)} of the values`;
  if (hasTies && gap > SAME_COVERAGE) {
    const why = "A higher share is normal here, since a value at an interval's end counts as inside.";
    return `Its ${format.interval(level)}s ${held}. ${why}`;
  }
  const verdict =
    Math.abs(gap) <= SAME_COVERAGE ? "about right" : gap < 0 ? "too narrow" : "wider than needed";
  return [`Its ${format.interval(level)}s are `, h("strong", verdict), `: they ${held}.`];
}
