// A model's versions, with retraining and rollback.

import * as api from "../../api.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { actionButton } from "../../widgets/controls.js";
import { statusBadge } from "../../widgets/messages.js";
import { actionColumn, table } from "../../widgets/tables.js";
import { scoreText } from "./score-wording.js";
import { deleteButton, isTraining, progressCard, retrainButton } from "./training.js";

export function versionsTab(model, reload) {
  const feedback = h("div.feedback");
  const deletion = h("div.feedback");
  const visits = format.count(model.n_observations, "visit");
  const observed = (version) => version.validation?.model.observed;
  const { scores, isChance } = outcomeOf(model);
  const [score] = scores;
  const columns = [
    { title: "Version", cell: ({ version }) => h("strong", version) },
    { title: "Status", cell: (version) => status(model, version) },
    { title: "Started", cell: ({ created_at }) => format.moment(created_at) },
    { title: "Visits", numeric: true, cell: ({ n_rows }) => format.whole(n_rows) },
    { title: score.name, numeric: true, cell: (version) => scoreText(score, observed(version)) },
    !isChance && {
      title: "Coverage",
      numeric: true,
      cell: (version) => format.percent(observed(version)?.coverage),
    },
    actionColumn((version) => switchButton(model, version, feedback, reload)),
  ];
  return [
    isTraining(model) && progressCard(model, reload),
    card(
      {
        title: "Versions",
        about: `Retraining learns from all ${visits} now on record. Rolling back loses none of them.`,
        tools: !isTraining(model) && retrainButton("Retrain", model, feedback, reload),
      },
      feedback,
      table("Versions", columns, model.versions.toReversed(), ({ error }) => error),
      h(
        "small",
        "The figures are for known patients, on each version's own held-back visits. ",
        score.explained,
      ),
    ),
    card(
      {
        title: "Delete this model",
        about: "This removes every version and every visit.",
        tools: deleteButton(model, deletion),
      },
      deletion,
    ),
  ];
}

function status(model, { version, status }) {
  return statusBadge(version === model.active_version ? "active" : status);
}

function switchButton(model, { version, status }, feedback, reload) {
  if (status !== "ready" || version === model.active_version) return null;
  const label = `${version < model.active_version ? "Roll back" : "Switch"} to version ${version}`;
  return actionButton("button", label, feedback, () => api.activate(model, version).then(reload));
}
