// A model's versions, with retraining and rollback.

import { may } from "../../access.js";
import * as api from "../../api.js";
import { warningsOf } from "../../clinic/findings.js";
import { activity } from "../../clinic/fit.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { go, links } from "../../links.js";
import { card, folded, notice, statusBadge, warnings } from "../../widgets/cards.js";
import { actionButton, checkbox, confirmLoss, menuField } from "../../widgets/controls.js";
import { onceAnswered } from "../../widgets/questions.js";
import { poll, region } from "../../widgets/region.js";
import { actionColumn, numeric, table } from "../../widgets/tables.js";
import { comparisonOfVersions, trainingComparison, whyWorse } from "../evaluation/comparison.js";
import { scoreText } from "./validation.js";

/** Only the comparison is about the `view`'s marker. A version is the whole model's. */
export function versionsTab(view, reload) {
  const model = view.whole ?? view;
  const deletion = h("div.feedback");
  return [
    isTraining(model) && progressCard(model, reload),
    heldBackCard(model, reload),
    versionsCard(model, reload),
    may("admin") && !isTraining(model) && retrainCard(model, reload),
    comparisonOfVersions(view, waitingVersion(model)),
    may("admin") &&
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

function versionsCard(model, reload) {
  const feedback = h("div.feedback");
  const observed = (version) => version.validation?.model.observed;
  const { scores, isChance } = outcomeOf(model);
  const [score] = scores;
  const basis =
    `The figures are for known patients' ${format.targetLabel(model)}, on each version's own test ` +
    "visits, so they do not rank the versions. ";
  const columns = [
    { title: "Version", cell: ({ version }) => h("strong", version) },
    { title: "Status", cell: (version) => status(model, version) },
    { title: "Started", minor: true, cell: ({ created_at }) => format.moment(created_at) },
    numeric("Visits", ({ n_rows }) => format.whole(n_rows), { minor: true }),
    numeric(score.name, (version) => scoreText(score, observed(version))),
    !isChance && numeric("Coverage", (version) => format.percent(observed(version)?.coverage)),
    may("admin") && actionColumn((version) => switchButton(model, version, feedback, reload)),
  ];
  const remark = (one) =>
    one.error ?? (isHeldBack(model, one) && one !== waitingVersion(model) && whyHeldBack(model, one));
  return card(
    { title: "Versions", about: "One version answers at a time. Switching to another loses no visit." },
    feedback,
    h("div.versions", table("Versions", columns, model.versions.toReversed(), remark)),
    h("small", basis, score.explained),
  );
}

function status(model, version) {
  if (isHeldBack(model, version)) return h("span.badge.caution", "Held back");
  return statusBadge(version.version === model.active_version ? "active" : version.status);
}

function switchButton(model, one, feedback, reload, label) {
  const { version, status } = one;
  if (!may("admin") || status !== "ready" || version === model.active_version) return null;
  const verb = version < model.active_version && !one.held_back ? "Roll back to" : "Activate";
  return actionButton("button", label ?? `${verb} version ${version}`, feedback, async () => {
    const loss = whyWorse(model, one);
    if (loss && !(await confirmLoss(`Activate version ${version}?`, loss, "Activate it anyway"))) return;
    await api.activate(model, version).then(reload);
  });
}

// A retrain that is ready, but did not go live.

const isHeldBack = (model, { version, held_back }) => Boolean(held_back) && version !== model.active_version;
const whyHeldBack = (model, version) => whyWorse(model, version) ?? version.held_back;

function waitingVersion(model) {
  const newest = model.versions.findLast(({ status }) => status === "ready");
  return newest && isHeldBack(model, newest) ? newest : null;
}

/** For every tab, since whoever asked for the retrain may take it to be in use. */
export function heldBackLink(model) {
  const waiting = waitingVersion(model);
  const href = links.model(model, "versions");
  return waiting && h("a.badge.caution.screen-only", { href }, `Version ${waiting.version} was held back`);
}

function heldBackCard(model, reload) {
  const [waiting, feedback] = [waitingVersion(model), h("div.feedback")];
  if (!waiting) return null;
  return card(
    {
      title: `Version ${waiting.version} was held back`,
      about: `Version ${model.active_version} is still in use.`,
      tools: switchButton(model, waiting, feedback, reload, "Activate it"),
    },
    feedback,
    notice("warning", whyHeldBack(model, waiting)),
    trainingComparison(model, waiting),
  );
}

// Retraining.

const GOING_LIVE = [
  { name: "Unless it is clearly worse" },
  { name: "Only when I activate it", activate: false },
  { name: "Even if it is worse", activate: true },
];

function retrainCard(model, reload) {
  const [feedback, options] = [h("div.feedback"), {}];
  const choose = ({ activate }) => (options.activate = activate);
  const menu = menuField("Go live", {
    items: GOING_LIVE,
    chosen: GOING_LIVE[0],
    name: ({ name }) => name,
    choose,
  });
  return card(
    {
      title: "Retrain",
      about: `A new version learns from all ${format.count(model.n_observations, "visit")} now on record.`,
    },
    folded(
      "Drop or restore a covariate",
      region(() => featureBoxes(model, options)),
    ),
    feedback,
    h("div.row.inline.controls", menu, retrainButton("Retrain", model, feedback, reload, options)),
  );
}

/** Sets `options.features`, but only to a change. The first version had every column that is on record. */
async function featureBoxes(model, options) {
  const { features, time, treatment } = model.description;
  const first = model.versions.find(({ status }) => status === "ready").version;
  const original =
    first === model.active_version
      ? []
      : (await api.summary({ ...model, active_version: first })).data.features;
  const [all, kept] = [[...new Set([...original, ...features])], new Set(features)];
  const box = (name) =>
    checkbox(format.label(model, name), {
      checked: kept.has(name),
      onchange({ target }) {
        kept[target.checked ? "add" : "delete"](name);
        const isAsBefore = all.every((one) => kept.has(one) === features.includes(one));
        options.features = isAsBefore ? undefined : all.filter((one) => kept.has(one));
      },
    });
  const boxes = all.filter((name) => name !== time && name !== treatment).map(box);
  if (boxes.length === 0) return h("p.muted", "This model has no covariates.");
  const hint = h("small", "The new version uses those that are ticked. The others stay on record.");
  return h("fieldset.stack.tight", { "aria-label": "Covariates" }, h("div.row.choices", boxes), hint);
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
    may("admin") &&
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
    ? `Version ${model.active_version} stays in use meanwhile.`
    : "You can leave this page. Training goes on without it.";
  return card(
    { title: `Training version ${model.versions.at(-1).version}`, about, tools: may("admin") && cancel },
    bar,
    stage,
    feedback,
  );
}

function retrainButton(label, model, feedback, reload, options) {
  const send = (answers) => api.retrain(model, { ...options, ...answers });
  const retrain = () => onceAnswered(send).then((queued) => queued && reload());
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
