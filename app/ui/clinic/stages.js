// The engine's names for the parts of a fit, in plain words.

import { capital } from "../format.js";

export const COMPONENTS = {
  mean: "Mean",
  random_effect: "Variance between patients",
  residual: "Residual variance",
};
const LEARNERS = { linear: "straight lines", mars: "bending lines", tree: "trees" };
const STEPS = {
  pilot: "Making a first, rough fit",
  effect: "Learning the treatment's effect",
  tuning: "Trying settings",
  validation: "Testing on held-back visits",
  "linear mixed model": "Fitting a linear mixed model",
};

/** Of one learner, or of a run such as "tree after mars". */
export const learnerName = (learner) => learner.replace(/\w+/g, (word) => LEARNERS[word] ?? word);

/** What a fit is doing in a stage such as "pilot", "residual" or "mean: mars". */
export function activity(stage) {
  const [component, learner] = stage.split(": ");
  if (!COMPONENTS[component]) return STEPS[stage] ?? capital(stage);
  const learning = `Learning the ${COMPONENTS[component].toLowerCase()}`;
  return learner ? `${learning} with ${learnerName(learner)}` : learning;
}
