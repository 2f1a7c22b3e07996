// How much the effect differs between patients, and which features drive that.

import { effectScale } from "../../clinic/scale.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, figures } from "../../widgets/cards.js";
import { NO_DIFFERENCES } from "./wording.js";

const SMALLEST_SHARE = 0.005; // that rounds to 1%

export function differencesCard(model, { level }, heterogeneity) {
  const title = "Differences between patients";
  if (!heterogeneity) return card({ title }, h("p", whyUnknown(model)));
  const { sd, lower, upper, detected } = heterogeneity;
  const { spread } = effectScale(model);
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
        `patients' expected effects a standard deviation of up to ${spread(upper)}.`,
      ),
    );
  }
  const verdict = h(
    "p.verdict",
    h("strong", "The effect differs between patients. "),
    `A patient's expected effect is typically ${spread(sd)} away from the average.`,
  );
  const figure = {
    label: "Standard deviation of the expected effect",
    value: spread(sd),
    detail: `${format.interval(level)} ${format.range(lower, upper, spread)}`,
  };
  return card(
    { title },
    h("div.halves", h("div.stack", verdict, figures(figure)), drivers(model, heterogeneity)),
  );
}

function drivers(model, { features, unexplained_share }) {
  const shares = [
    ...features.map(({ feature, share }) => [format.label(model, feature), share]),
    ["Seen only in a patient's own visits", unexplained_share],
  ].filter(([, share]) => share >= SMALLEST_SHARE);
  const row = ([name, share]) =>
    h("li", h("span", name), h("progress", { value: share, "aria-hidden": "true" }), format.percent(share));
  return h(
    "div.stack.tight",
    h("h3", "What the differences go with"),
    h("ul.shares", shares.map(row)),
    h("small", "Shares of their variance. A feature may mark who responds without being the cause."),
  );
}

function whyUnknown({ versions, active_version }) {
  const { params } = versions.find(({ version }) => version === active_version);
  const remedy =
    params.algorithm === "gradient"
      ? "It was fitted by the gradient algorithm. Retrain it with the default one."
      : "It was trained by an earlier release. Retrain it under Versions.";
  return `This model cannot tell whether patients differ, so it has no subgroups and ranks nobody. ${remedy}`;
}
