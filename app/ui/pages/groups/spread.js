// The standard deviation between a group's levels, in plain words.

import { levelScale, sdBetween } from "../../clinic/groups.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { figures } from "../../widgets/cards.js";

const Z_OF_NINE_IN_TEN = 1.645; // a normal distribution has 90% within this many standard deviations
const NEGLIGIBLE = 0.01; // of the typical error; a variance that is fitted as zero only comes close to it

/** Whether the fit found no differences. A logarithm has no units, so it is compared with 1. */
export function isNegligible(model, column) {
  const { linkRatio } = outcomeOf(model);
  const error = Math.sqrt(model.validation?.model.observed?.mse ?? model.validation?.model.new?.mse ?? 0);
  return sdBetween(model, column) <= NEGLIGIBLE * (linkRatio ? 1 : error);
}

/** Such as "6.92" or, for a ratio, "×1.40". */
function spreadText(model, column) {
  const { fromModelled, writer } = levelScale(model);
  const estimate = fromModelled(sdBetween(model, column));
  return outcomeOf(model).linkRatio ? writer({ estimate })(estimate) : format.estimate(estimate);
}

export function spreadSummary(model, column) {
  const name = format.label(model, column);
  if (isNegligible(model, column)) {
    return h(
      "p.verdict",
      h("strong", `The fit found no differences by ${name}. `),
      "So every estimate is shrunk to the average. That does not prove that there are none: the intervals ",
      "take it as known, and so are too narrow.",
    );
  }
  const { linkRatio, linkQuantity } = outcomeOf(model);
  const { fromModelled, writer, subject } = levelScale(model);
  const sd = sdBetween(model, column);
  const [lower, upper] = [-sd, sd].map((each) => fromModelled(Z_OF_NINE_IN_TEN * each));
  const amount = linkRatio ? `a factor of ${fromModelled(sd).toFixed(2)}` : format.estimate(sd);
  const verdict = h(
    "p.verdict",
    `For patients who are otherwise alike, a typical ${name} lies `,
    h("strong", amount),
    ` above or below the average in ${subject}.`,
  );
  const numbers = figures(
    {
      label: "Standard deviation",
      value: spreadText(model, column),
      detail: linkRatio ? `${format.estimate(sd)} in ${linkQuantity}` : `in ${linkQuantity}`,
    },
    {
      label: "Nine in ten lie within",
      value: format.range(lower, upper, writer({ lower, upper })),
      detail: `of the average ${name}`,
    },
  );
  return h("div.halves.centred", verdict, numbers);
}
