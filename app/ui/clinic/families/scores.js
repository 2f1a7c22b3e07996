// The measures of validation. Each has a `name`, reads itself `of` a method's scores, and is `explained`.
// One that can give a verdict has a `subject` for it. Lower is better in all.

export const typicalError = (quantity) => ({
  name: "Typical error",
  subject: "Its errors are",
  of: ({ mse }) => (mse == null ? null : Math.sqrt(mse)),
  explained: `The typical error is the root mean squared error, in units of ${quantity}.`,
});

export const absoluteError = (quantity) => ({
  name: "Mean absolute error",
  subject: "Its errors are",
  of: ({ mae }) => mae,
  explained: `The error is in units of ${quantity}.`,
});

export const CRPS = {
  name: "CRPS",
  of: ({ crps }) => crps,
  explained:
    "The continuous ranked probability score (CRPS) judges a prediction with its spread, in the same units.",
};

export const INTERVAL_SCORE = {
  name: "Interval score",
  of: ({ interval_score }) => interval_score,
  explained: "The interval score judges a forecast and its intervals together, in the same units.",
};

export const LOG_LOSS = {
  name: "Log loss",
  subject: "Its log loss is",
  of: ({ log_loss }) => log_loss,
  explained: "The log loss is small when what happened was given a high chance.",
};

export const BRIER = {
  name: "Brier score",
  of: ({ mse }) => mse,
  explained: "The Brier score is the mean squared error of the chances: always saying 50% scores 0.25.",
};

export const RANKED_PROBABILITY = {
  name: "Ranked probability score",
  of: ({ crps }) => crps,
  explained: "The ranked probability score also counts how far off a forecast was.",
};
