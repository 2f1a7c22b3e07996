// A fit that is under way, or that ended with no model.

import * as api from "../../api.js";
import { activity } from "../../clinic/stages.js";
import { rewordTraining } from "../../clinic/warnings.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { go, links } from "../../links.js";
import { card } from "../../widgets/cards.js";
import { actionButton } from "../../widgets/controls.js";
import { dialog } from "../../widgets/dialog.js";
import { notice, warnings } from "../../widgets/messages.js";
import { poll } from "../../widgets/region.js";

export const isTraining = (model) => ["queued", "training"].includes(model.versions.at(-1).status);

/** In place of the tabs, while a model has no version to show. */
export function untrained(model, reload) {
  if (isTraining(model)) return [progressCard(model, reload), warnings(model.warnings.map(rewordTraining))];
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
export function progressCard(model, reload) {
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

export function retrainButton(label, model, feedback, reload) {
  return actionButton("button.primary", label, feedback, () => api.retrain(model).then(reload));
}

export function deleteButton(model, feedback) {
  return actionButton("button.caution", "Delete model", feedback, async () => {
    const loss = `Its versions and ${format.count(model.n_observations, "visit")} will be gone for good.`;
    const question = {
      title: `Delete ${model.name}?`,
      content: h("p", loss),
      confirm: "Delete",
      destructive: true,
    };
    if (!(await dialog(question))) return;
    await api.deleteModel(model);
    go(links.models);
  });
}
