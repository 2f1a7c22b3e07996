// How the version in use was fitted, which decides what it can say about effects.

import { capital } from "../format.js";
import { outcomeOf } from "./outcome.js";

export function activeVersion({ versions, active_version }) {
  return versions.find(({ version }) => version === active_version);
}

/** The parameters that were asked for, with those that any tuning chose. */
export function parametersOf(model) {
  const { params, tuning } = activeVersion(model);
  return { ...params, ...tuning?.find(({ best }) => best).params };
}

/** Its `algorithm`, the learner of its `mean`, and whether it `learnsOwnResponse` of each patient. */
export function methodOf(model) {
  const { algorithm, variant, mean_learner } = parametersOf(model);
  return {
    algorithm,
    mean: mean_learner ?? (variant === "lmm" ? "linear" : "auto"),
    learnsOwnResponse: activeVersion(model).chosen.random_slopes.includes(model.description.treatment),
  };
}

/** Whether the effect is allowed to depend on the features and the time. */
export function effectFollowsFeatures(model) {
  return !["linear", "constant"].includes(methodOf(model).mean);
}

/** Whether two patients can be given different effects at all. */
export function effectMayDiffer(model) {
  return effectFollowsFeatures(model) || methodOf(model).learnsOwnResponse;
}

// The engine's names for the parts of a fit, in plain words.

const LEARNERS = { linear: "linear terms", mars: "splines (MARS)", tree: "trees" };
const STEPS = {
  pilot: "Making a first, rough fit",
  effect: "Learning the treatment's effect",
  event: "Learning the risk of the event",
  tuning: "Trying settings",
  validation: "Testing on held-back visits",
};

/** The title of each component that the model's family has. */
export function componentsOf(model) {
  const { residual } = outcomeOf(model);
  return {
    mean: "Mean",
    random_effect: "Variance between patients",
    ...(residual && { residual: residual.title }),
  };
}

/** Of one learner, or of a run such as "tree after mars". */
export const learnerName = (learner) => learner.replace(/\w+/g, (word) => LEARNERS[word] ?? word);

/** What a fit is doing in a stage such as "pilot", "residual" or "mean: mars". */
export function activity(model, stage) {
  const marker = Object.keys(model.description.markers ?? {}).find((name) => stage.startsWith(`${name}: `));
  if (marker) return `Learning the marker ${marker}`;
  if (stage === "linear mixed model") return `Fitting a ${outcomeOf(model).linearModel}`;
  const [component, learner] = stage.split(": ");
  const title = componentsOf(model)[component];
  if (!title) return STEPS[stage] ?? capital(stage);
  const learning = `Learning the ${title.toLowerCase()}`;
  return learner ? `${learning} with ${learnerName(learner)}` : learning;
}
