// A model at a glance: what it forecasts, how well, and how it was fitted.

import { outcomeOf } from "../../clinic/outcome.js";
import { ofTraining } from "../../clinic/warnings.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { figures } from "../../widgets/cards.js";
import { warnings } from "../../widgets/messages.js";
import { choicesCard, convergenceCard } from "./fit.js";
import { forecastValidationCard } from "./forecast-validation.js";
import { readingsCard } from "./readings.js";
import { validationCard } from "./validation.js";

export function overviewTab(model) {
  const version = model.versions.find(({ version }) => version === model.active_version);
  return [
    summary(model, version),
    warnings(model.warnings.map(ofTraining)),
    forecastValidationCard(model),
    validationCard(model),
    version.chosen && choicesCard(model, version.chosen),
    convergenceCard(model),
    readingsCard(model),
  ];
}

function summary(model, version) {
  const { time } = model.description;
  const manner = [time && `by ${format.label(model, time)}`, ...outcomeOf(model).manner].filter(Boolean);
  return h(
    "div.card",
    figures(
      { label: "Forecasts", value: format.targetLabel(model), detail: manner.join(", ") },
      { label: "Patients", value: format.whole(model.n_clusters) },
      {
        label: "Visits",
        value: format.whole(model.n_observations),
        detail: version.n_rows !== model.n_observations && `trained on ${format.whole(version.n_rows)}`,
      },
      { label: "Trained", value: format.moment(version.finished_at) },
    ),
  );
}
