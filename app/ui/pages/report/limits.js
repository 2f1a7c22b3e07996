// What a reader of the report must know before relying on the model.

import { groupsOf } from "../../clinic/groups.js";
import { timelineOf } from "../../clinic/timeline.js";
import { rewordTraining } from "../../clinic/warnings.js";
import { h } from "../../dom.js";
import { card } from "../../widgets/cards.js";
import { warnings } from "../../widgets/messages.js";

export function warningsCard(model) {
  const shown = warnings(model.warnings.map(rewordTraining));
  return card({ title: "Warnings from training" }, shown || h("p", "None."));
}

export function limitsCard(model) {
  const { time, treatment } = model.description;
  const limits = [
    "This is research software, not a medical device.",
    model.validation &&
      "The validation is internal: it held back a part of the training data, and any choices of the fit " +
        "were made on the same folds. So it is a little optimistic, and says nothing of other populations.",
    "A forecast is for a patient who is still being seen. It says nothing of those who die or drop out " +
      "first, and it takes their covariates to go on as they have.",
    time ? followUpInWords(model) : "The model has no time, so it cannot follow a trend.",
    treatment &&
      "An effect is causal only if the arms were randomised, or the covariates hold all that decided them. " +
        "No covariate may be a consequence of the treatment, no effect may carry over from another arm, " +
        "and drop-out must not depend on the unseen outcome. The data cannot confirm any of this.",
    treatment && "The effects are averaged over the visits that were on record when the report was made.",
    groupsOf(model).length > 0 &&
      "Differences between groups are adjusted only for the model's covariates, and do not measure quality.",
  ];
  const item = (text) => h("li", text);
  return card({ title: "Limits" }, h("ul.limits", limits.filter(Boolean).map(item)));
}

function followUpInWords(model) {
  const { label, end } = timelineOf(model);
  const until = model.follow_up?.well_followed_until;
  const thinning = until != null && until !== end ? `Few patients were seen after ${label(until)}. ` : "";
  return `${thinning}The training data end at ${label(end)}, and a later forecast is an extrapolation.`;
}
