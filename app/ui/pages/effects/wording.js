// Effects in plain words. Nothing says whether a higher target is better, so no direction is called good.

import { onArm } from "../../clinic/arms.js";
import { treatmentGivenBy } from "../../clinic/groups.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { effectScale, rateRatio, RATIO } from "../../clinic/scale.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";

export const NO_AVERAGE = "The average effect cannot be estimated";
export const NO_DIFFERENCES = "The data show no differences between patients";
export const SAME_EFFECT = "takes the effect to be the same for everyone";

export function effectFigure(model, label, effect, level, writeLimit) {
  const { writer, short } = effectScale(model);
  const write = writer(effect);
  const detail = limitsInWords(effect, writeLimit ?? write, level);
  return { label, value: write(effect.estimate) + short, detail };
}

/** Null unless the target is a count. */
export function rateRatioFigure(model, label, effect, level) {
  const ratio = rateRatio(model, effect);
  if (!ratio) return null;
  const write = RATIO.writer(ratio);
  const detail = limitsInWords(effect.lower == null ? effect : ratio, write, level);
  return { label, value: write(ratio.estimate), detail };
}

function limitsInWords({ lower, upper }, write, level) {
  if (lower == null) return "this model gives no interval";
  return `${format.interval(level)} ${format.range(lower, upper, write)}`;
}

/** Whether the interval leaves out no effect. */
export function isClear(model, { lower, upper }) {
  const { none } = effectScale(model);
  return none < lower || upper < none;
}

/** Such as "12% lower on drug than on placebo". */
export function change(model, effect, question) {
  const { none, sizeWriter, long } = effectScale(model);
  const [{ estimate }, size] = [effect, sizeWriter(effect)];
  const amount = `${size(Math.abs(estimate - none))}${long} ${estimate < none ? "lower" : "higher"}`;
  return [h("strong", amount), ` ${onArms(model, question)}`];
}

/** Of an average effect. `when` is such as "on average" or "at week 6". */
export function verdict(model, effect, question, when) {
  const { quantity, subject } = outcomeOf(model);
  if (!isClear(model, effect)) {
    const bothWays = `The data fit both a lower and a higher ${quantity} ${onArms(model, question)}.`;
    return [h("strong", `No clear effect ${when}. `), bothWays];
  }
  const sizes = `. The data fit anything ${plausibleSizes(model, effect)}.`;
  return [`${format.capital(when)}, ${subject} is `, change(model, effect, question), sizes];
}

/** Such as "84 patients on drug and 88 on placebo". */
export function patientsOnArms(model, { n_treated, n_control }, { treated, control }) {
  const controls = `${format.whole(n_control)} ${onArm(model, control)}`;
  return `${format.count(n_treated, "patient")} ${onArm(model, treated)} and ${controls}`;
}

/** For an interval that lies on one side of no effect, such as "from 2% to 19% lower". */
function plausibleSizes(model, { estimate, lower, upper }) {
  const { none, sizeWriter, short } = effectScale(model);
  const size = sizeWriter({ estimate, lower, upper });
  const [least, most] = estimate < none ? [none - upper, none - lower] : [lower - none, upper - none];
  return `from ${format.range(least, most, size)}${short} ${estimate < none ? "lower" : "higher"}`;
}

function onArms(model, { treated, control }) {
  return `${onArm(model, treated)} than ${onArm(model, control)}`;
}

/**
 * The likelier direction, and its `chance`, given the probability that the effect is positive.
 * Where the arms `mayTie`, the rest of that is not the chance of a lower value, so the direction is "higher".
 */
export function likelier(probabilityPositive, mayTie) {
  const rises = mayTie || probabilityPositive > 0.5;
  const chance = format.probability(rises ? probabilityPositive : 1 - probabilityPositive);
  return { direction: rises ? "higher" : "lower", chance: h("strong", chance) };
}

export function intervalGuide(model) {
  const group = treatmentGivenBy(model);
  const entry = (question, name, answer) => h("div", h("dt", question), h("dd", h("strong", name), answer));
  return h(
    "dl.guide",
    entry(
      "Does the treatment change anything, over all patients?",
      "The average effect. ",
      group
        ? `Its interval narrows with each further ${group}, and much less with more patients in each.`
        : "Its interval narrows as more patients are studied.",
    ),
    entry(
      "What does it change for this patient?",
      "The expected effect: ",
      "the gap between the arms over many visits like this one. Its interval allows for what is not known " +
        "about the treatment and about the patient's own response.",
    ),
    !outcomeOf(model).isChance &&
      entry(
        "How far apart could two single measurements be?",
        "The effect at one visit. ",
        "Its interval adds the noise of a measurement on each arm, so it is wide even where the effect is " +
          "certain.",
      ),
  );
}
