// The cards about a model's event: how good its risks are, and what a treatment does to them.

import { chanceCalibrationChart } from "../charts/diagnostics.js";
import { onArm } from "../clinic/arms.js";
import { causeName, eventName, eventValidation } from "../clinic/markers.js";
import { startInWords, timelineOf } from "../clinic/timeline.js";
import { fill, h } from "../dom.js";
import * as format from "../format.js";
import { card, part } from "../widgets/cards.js";
import { menuField } from "../widgets/controls.js";
import { numeric, table } from "../widgets/tables.js";

export function riskValidationCard(model, { forPrint = false } = {}) {
  const { n_events, by_horizon } = eventValidation(model) ?? {};
  if (!by_horizon) return null;
  const within = ({ horizon }) => timelineOf(model).duration(horizon);
  const pair = (score, digits) => (row) => [
    h("strong", row.model[score]?.toFixed(digits) ?? "–"),
    ` (${row.last_value[score]?.toFixed(digits) ?? "–"})`,
  ];
  const columns = [
    { title: "Within", cell: within },
    numeric("Brier score", pair("brier", 3)),
    numeric("AUC", pair("auc", 2)),
    numeric("Predicted", ({ predicted }) => format.finePercent(predicted), { minor: true }),
    numeric("Observed", ({ observed }) => format.finePercent(observed), { minor: true }),
  ];
  const chart = h("div");
  const choose = ({ calibration }) => fill(chart, chanceCalibrationChart(calibration));
  const chosen = by_horizon[Math.min(1, by_horizon.length - 1)];
  choose(chosen);
  const menu = forPrint
    ? h("small", `Within ${within(chosen)}.`)
    : h("div.inline", menuField("Within", { items: by_horizon, chosen, name: within, choose }));
  const counts = Object.entries(n_events).map(
    ([cause, n]) => `${causeName(model, cause)} in ${format.count(n, "patient")}`,
  );
  return card(
    {
      title: "How good are its risks?",
      about: `Held-back patients, while they were at risk. It learned from ${format.list(counts)}.`,
    },
    h(
      "div.halves",
      part("Scores", table("Scores of the risk", columns, by_horizon)),
      part("Calibration", menu, chart),
    ),
    h(
      "small",
      "In brackets is a model of each marker's last value. ",
      "The Brier score is the mean squared error of the risk, so lower is better. ",
      "The AUC is how often a patient with the event had a higher risk than one without.",
    ),
  );
}

export function riskDifferenceCard(model, { treated, control, level }, differences) {
  if (!differences) return null;
  const points = (share) => format.signedAmong([100])(100 * share);
  const columns = [
    { title: "Within", cell: ({ horizon }) => timelineOf(model).duration(horizon) },
    numeric(format.capital(onArm(model, treated)), (row) => format.finePercent(row.treated_estimate), {
      minor: true,
    }),
    numeric(format.capital(onArm(model, control)), (row) => format.finePercent(row.control_estimate), {
      minor: true,
    }),
    numeric("Difference in points", ({ estimate }) => h("strong", points(estimate))),
    numeric(format.interval(level), ({ lower, upper }) => format.range(lower, upper, points)),
    numeric("p-value", ({ p_value }) => format.pValue(p_value)),
  ];
  const about =
    `From ${startInWords(model) ?? "the first visit"}. It is the whole effect: it is adjusted for ` +
    "what was known before treatment, and not for the markers since.";
  return card(
    { title: `Effect on the risk of ${eventName(model)}`, about },
    table("Risk differences", columns, differences),
  );
}
