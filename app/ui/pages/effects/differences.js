// How much the effect differs between patients, and which features drive that.

import { effectFollowsFeatures, methodOf } from "../../clinic/method.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { effectScale } from "../../clinic/scale.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, figures } from "../../widgets/cards.js";
import { NO_DIFFERENCES, SAME_EFFECT } from "./wording.js";

const SMALLEST_SHARE = 0.005; // that rounds to 1%
const LINEAR =
  "A linear model lets neither a feature nor the time change the effect, so it has no subgroups.";
const LINEAR_ON_LINK =
  "A linear model lets a feature change the effect only through the baseline, so it has no subgroups.";
const ONLY_FEATURES =
  " That counts only differences that go with the features. Others show only where patients have " +
  "repeated visits on both arms.";

export function differencesCard(model, { level }, heterogeneity) {
  const title = "Differences between patients";
  if (!heterogeneity) return card({ title }, h("p", whyUnknown(model)));
  const { sd, lower, upper, detected } = heterogeneity;
  const { spreadWriter, short, long } = effectScale(model);
  const spread = spreadWriter(heterogeneity);
  const { baseline } = outcomeOf(model);
  const limitation = !effectFollowsFeatures(model) && h("small", baseline ? LINEAR_ON_LINK : LINEAR);
  if (!detected) {
    return card(
      { title },
      h(
        "p.verdict",
        h("strong", `${NO_DIFFERENCES}. `),
        "The average is the best guide for each, so nobody is ranked.",
      ),
      h(
        "small",
        `That does not prove that there are none. At the ${format.percent(level)} level, the data allow `,
        `patients' expected effects a standard deviation of up to ${spread(upper)}${long}.`,
        !methodOf(model).learnsOwnResponse && !baseline && ONLY_FEATURES,
      ),
      limitation,
    );
  }
  const verdict = h(
    "p.verdict",
    h("strong", "The effect differs between patients. "),
    `A patient's expected effect is typically ${spread(sd)}${long} away from the average.`,
    baseline && ` That includes what follows from each one's ${baseline}.`,
  );
  const figure = {
    label: "Standard deviation of the expected effect",
    value: spread(sd) + short,
    detail: `${format.interval(level)} ${format.range(lower, upper, spread)}`,
  };
  return card(
    { title },
    h("div.halves", h("div.stack", verdict, figures(figure)), drivers(model, heterogeneity)),
    limitation,
  );
}

function drivers(model, { features, unexplained_share }) {
  const heading = h("h3", "What the differences go with");
  if (features.length === 0) {
    return h("div.stack.tight", heading, h("p", withoutFeatures(model, unexplained_share)));
  }
  const shares = [
    ...features.map(({ feature, share }) => [format.label(model, feature), share]),
    ["Seen only in a patient's own visits", unexplained_share],
  ].filter(([, share]) => share >= SMALLEST_SHARE);
  const row = ([name, share]) =>
    h("li", h("span", name), h("progress", { value: share, "aria-hidden": "true" }), format.percent(share));
  return h(
    "div.stack.tight",
    heading,
    h("ul.shares", shares.map(row)),
    h("small", "Shares of their variance. A feature may mark who responds without being the cause."),
  );
}

function withoutFeatures(model, unexplainedShare) {
  if (unexplainedShare < SMALLEST_SHARE) return "No single feature stands out.";
  const lesson = outcomeOf(model).baseline
    ? "which show their own level and any response of their own"
    : "so it takes visits on both arms to tell how a patient responds";
  return (
    `The model ties them to no feature. ${format.percent(unexplainedShare)} of their variance is seen ` +
    `only in a patient's own visits, ${lesson}.`
  );
}

function whyUnknown(model) {
  const { algorithm, mean, learnsOwnResponse } = methodOf(model);
  const because = (reason, remedy = "To find out, train a model with the default settings.") =>
    `This model cannot tell whether patients differ, because ${reason}. ` +
    `So it has no subgroups and ranks nobody. ${remedy}`;
  if (algorithm === "gradient") return because("it was fitted by the gradient algorithm");
  if (mean === "constant") return because("its mean is constant");
  if (mean === "linear" && !learnsOwnResponse) {
    return because(`it is linear, and ${SAME_EFFECT} at all times`);
  }
  return because("it was trained by an earlier release", "To find out, retrain it under Versions.");
}
