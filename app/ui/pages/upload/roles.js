// Picking the target, the patient, the time, and the treatment with its arms.

import { ROLES } from "../../clinic/roles.js";
import { h } from "../../dom.js";
import { yesOrNo } from "../../format.js";
import { armFields } from "../../widgets/arms.js";
import { checkbox, field, select } from "../../widgets/controls.js";
import { region } from "../../widgets/region.js";

export function roleFields(draft, onchange) {
  const fields = region(() => [
    h("div.fields", Object.keys(ROLES).map(roleField)),
    draft.roles.treatment ? treatmentFields(draft) : null,
  ]);

  function roleField(role) {
    const { label, hint, required } = ROLES[role];
    const options = [
      ["", required ? "Choose one" : "None"],
      ...draft.candidates(role).map(({ name }) => [name, name]),
    ];
    const choose = (event) => {
      draft.assign(role, event.target.value);
      fields.refresh();
      onchange();
    };
    return field(label, select(options, draft.roles[role], { name: role, required, onchange: choose }), hint);
  }

  return fields;
}

function treatmentFields(draft) {
  const { levels, kind } = draft.preview.columns.find(({ name }) => name === draft.roles.treatment);
  const choices = levels.map((level) => [level, kind === "boolean" ? yesOrNo(level) : level]);
  const personal = checkbox(
    "Learn each patient's own response",
    { checked: draft.personalEffect, onchange: (event) => (draft.personalEffect = event.target.checked) },
    "For studies in which a patient receives more than one arm, such as a crossover trial.",
  );
  return h("div.fields", armFields(choices, draft.arms), h("div.wide", personal));
}
