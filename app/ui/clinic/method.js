// How the version in use was fitted, which decides what it can say about effects.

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
