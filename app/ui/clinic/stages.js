// The engine's names for the parts of a fit, in plain words.

import { capital } from "../format.js";
import { outcomeOf } from "./outcome.js";

const LEARNERS = { linear: "linear terms", mars: "splines (MARS)", tree: "trees" };
const STEPS = {
  pilot: "Making a first, rough fit",
  effect: "Learning the treatment's effect",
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
  if (stage === "linear mixed model") return `Fitting a ${outcomeOf(model).linearModel}`;
  const [component, learner] = stage.split(": ");
  const title = componentsOf(model)[component];
  if (!title) return STEPS[stage] ?? capital(stage);
  const learning = `Learning the ${title.toLowerCase()}`;
  return learner ? `${learning} with ${learnerName(learner)}` : learning;
}
