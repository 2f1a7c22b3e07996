// A model at a glance: what it forecasts, how well, and how it was fitted.

import * as api from "../../api.js";
import { activeVersion } from "../../clinic/method.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { rewordTraining } from "../../clinic/warnings.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { figures } from "../../widgets/cards.js";
import { warnings } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";
import { choicesCard } from "./choices.js";
import { convergenceCard } from "./convergence.js";
import { estimateCards } from "./estimates.js";
import { forecastValidationCard } from "./forecast-validation.js";
import { readingsCard } from "./readings.js";
import { validationCard } from "./validation.js";

export function overviewTab(model) {
  const version = activeVersion(model);
  return [
    headline(model, version),
    warnings(model.warnings.map(rewordTraining)),
    forecastValidationCard(model),
    validationCard(model),
    choicesCard(model),
    region(async () => estimateCards(model, await api.summary(model))),
    convergenceCard(model),
    readingsCard(model),
  ];
}

function headline(model, version) {
  const { time } = model.description;
  const details = [time && `by ${format.label(model, time)}`, ...outcomeOf(model).modelledAs].filter(Boolean);
  return h(
    "div.card",
    figures(
      { label: "Forecasts", value: format.targetLabel(model), detail: details.join(", ") },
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
