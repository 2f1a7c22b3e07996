// How the version in use was fitted, which decides what it can say about effects.

/** Its `algorithm`, the learner of its `mean`, and whether it `learnsOwnResponse` of each patient. */
export function methodOf({ versions, active_version, description }) {
  const { params, tuning, chosen } = versions.find(({ version }) => version === active_version);
  const { algorithm, variant, mean_learner } = { ...params, ...tuning?.find(({ best }) => best).params };
  return {
    algorithm,
    mean: mean_learner ?? (variant === "lmm" ? "linear" : "auto"),
    learnsOwnResponse: chosen.random_slopes.includes(description.treatment),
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
