// A model's versions, with retraining and rollback.

import * as api from "../../api.js";
import { warningsOf } from "../../clinic/findings.js";
import { activity } from "../../clinic/fit.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { go, links } from "../../links.js";
import { card, notice, statusBadge, warnings } from "../../widgets/cards.js";
import { actionButton, confirmLoss } from "../../widgets/controls.js";
import { onceAnswered } from "../../widgets/questions.js";
import { poll } from "../../widgets/region.js";
import { actionColumn, numeric, table } from "../../widgets/tables.js";
import { scoreText } from "./validation.js";

export function versionsTab(model, reload) {
  const feedback = h("div.feedback");
  const deletion = h("div.feedback");
  const visits = format.count(model.n_observations, "visit");
  const observed = (version) => version.validation?.model.observed;
  const { scores, isChance } = outcomeOf(model);
  const [score] = scores;
  const basis = "The figures are for known patients, on each version's own held-back visits. ";
  const columns = [
    { title: "Version", cell: ({ version }) => h("strong", version) },
    { title: "Status", cell: (version) => status(model, version) },
    { title: "Started", cell: ({ created_at }) => format.moment(created_at) },
    numeric("Visits", ({ n_rows }) => format.whole(n_rows)),
    numeric(score.name, (version) => scoreText(score, observed(version))),
    !isChance && numeric("Coverage", (version) => format.percent(observed(version)?.coverage)),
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
      h("small", basis, score.explained),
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

// A fit that is under way, or that ended with no model.

export const isTraining = (model) => ["queued", "training"].includes(model.versions.at(-1).status);

/** In place of the tabs, while a model has no version to show. */
export function untrained(model, reload) {
  if (isTraining(model)) return [progressCard(model, reload), warnings(warningsOf(model))];
  const feedback = h("div.feedback");
  return card(
    { title: model.status === "failed" ? "Training failed" : "Training was cancelled" },
    model.error
      ? notice("error", model.error)
      : h("p.muted", "The visits are stored, so it can start again."),
    feedback,
    h("div.row", retrainButton("Train again", model, feedback, reload), deleteButton(model, feedback)),
  );
}

/** Follows the newest version's fit, and calls `reload` when its status changes. */
function progressCard(model, reload) {
  const bar = h("progress", { "aria-label": "Training" });
  const stage = h("p.muted");
  const feedback = h("div.feedback");
  const show = ({ versions }) => {
    const fit = versions.at(-1);
    bar.value = fit.progress;
    const doing = fit.status === "queued" ? "Waiting for a worker" : activity(model, fit.stage ?? "starting");
    fill(stage, `${format.percent(fit.progress)} · ${doing}`);
  };

  show(model);
  poll(bar, async () => {
    try {
      const latest = await api.getModel(model.name).catch(api.nullIfAbsent);
      if (latest?.versions.at(-1).status === model.versions.at(-1).status) show(latest);
      else await reload();
    } catch (error) {
      fill(stage, error.message); // a fit outlasts an outage, so the polling goes on
    }
  });

  const cancel = actionButton("button", "Cancel training", feedback, () =>
    api.cancelTraining(model).then(reload),
  );
  const about = model.active_version
    ? `Version ${model.active_version} stays in use until this one is ready.`
    : "You can leave this page. Training goes on without it.";
  return card(
    { title: `Training version ${model.versions.at(-1).version}`, about, tools: cancel },
    bar,
    stage,
    feedback,
  );
}

function retrainButton(label, model, feedback, reload) {
  const retrain = () => onceAnswered((answers) => api.retrain(model, answers)).then(reload);
  return actionButton("button.primary", label, feedback, retrain);
}

function deleteButton(model, feedback) {
  return actionButton("button.caution", "Delete model", feedback, async () => {
    const loss = `Its versions and ${format.count(model.n_observations, "visit")} will be gone for good.`;
    if (!(await confirmLoss(`Delete ${model.name}?`, loss, "Delete"))) return;
    await api.deleteModel(model);
    go(links.models);
  });
}
