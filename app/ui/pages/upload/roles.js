// Picking the target, the patient, the time, any groups, and the treatment with its control arm.

import { areBinary } from "../../clinic/arms.js";
import { ROLES } from "../../clinic/roles.js";
import { h } from "../../dom.js";
import { yesOrNo } from "../../format.js";
import { checkbox, field, select } from "../../widgets/controls.js";
import { groupFields } from "./groups.js";
import { outcomeFields } from "./outcome.js";
import { remedyControl } from "./remedies.js";

export function roleFields(draft, onchange) {
  const menu = (role) => roleField(draft, role, onchange);
  const forAll = Object.keys(ROLES).filter((role) => !ROLES[role].family);
  const hasTimes = Object.keys(draft.times).length > 0;
  return [
    h("div.fields", forAll.map(menu)),
    outcomeFields(draft, menu, onchange),
    groupFields(draft, onchange),
    idFields(draft, onchange),
    hasTimes && h("div.finding", remedyControl(draft, { remedy: "times", values: [] }, onchange)),
    treatmentFields(draft, onchange),
  ];
}

function roleField(draft, role, onchange) {
  const { label, hint, required } = ROLES[role];
  const names = draft.candidates(role).map(({ name }) => name);
  const options = [["", required ? "Choose one" : "None"], ...names.map((name) => [name, name])];
  if (role === "cluster" && draft.wide && !names.includes(draft.rowNumberName)) {
    options.push([draft.rowNumberName, "Each row is a patient"]);
  }
  const choose = (event) => {
    draft.assign(role, event.target.value);
    onchange();
  };
  const disabled = Boolean(draft.wide) && (role === "target" || role === "time");
  const attributes = { name: role, required, disabled, onchange: choose };
  return field(label, select(options, draft.roles[role], attributes), hint);
}

/**
 * Shown once the preview has found that the ids restart, so that the choice can be undone. Also for each
 * group, where ids that restart could pass for patients who move.
 */
function idFields(draft, onchange) {
  const box = (name) =>
    checkbox(`Patients are numbered within each ${name}`, {
      name: `numbered within ${name}`,
      checked: draft.numberedWithin.includes(name),
      onchange(event) {
        const others = draft.numberedWithin.filter((other) => other !== name);
        draft.numberedWithin = event.target.checked ? [...others, name] : others;
        onchange();
      },
    });
  return [...new Set([...draft.groups, ...draft.numberedWithin])].map(box);
}

function treatmentFields(draft, onchange) {
  const { levels, kind } = draft.preview.columns.find(({ name }) => name === draft.roles.treatment) ?? {};
  if (!levels) return null;
  const personal = checkbox(
    "Learn each patient's own response",
    { checked: draft.personalEffect, onchange: (event) => (draft.personalEffect = event.target.checked) },
    "For crossover trials and the like. If it is not ticked, a boosted model decides from the data.",
  );
  const start = draft.roles.time && startField(draft, onchange);
  return [h("div.fields", controlField(draft, levels, kind), start), personal];
}

/** Only the control matters to the fit. The Effects page compares any two arms. */
function controlField(draft, levels, kind) {
  const isBinary = areBinary(levels);
  if (!levels.includes(draft.control)) draft.control = isBinary ? levels.toSorted()[0] : "";
  const arms = levels.map((level) => [level, kind === "boolean" ? yesOrNo(level) : level]);
  const menu = select(isBinary ? arms : [["", "Choose later"], ...arms], draft.control, {
    name: "control",
    required: draft.preview.columns.some(({ name }) => name === draft.start), // the arm before each start
    onchange: (event) => (draft.control = event.target.value),
  });
  const others = levels.length > 2 ? `Each of the other ${levels.length - 1} arms` : "The other arm";
  return field("Control arm", menu, `${others} is compared with it.`);
}

function startField(draft, onchange) {
  const { columns } = draft.preview;
  const time = columns.find(({ name }) => name === draft.roles.time);
  const isFree = (name) => !draft.roleOf(name) && !draft.isGroup(name);
  const alike = columns.filter(({ name, kind }) => kind === time?.kind && isFree(name));
  const offers = [...(time?.levels ?? []).slice(0, -1), ...alike.map(({ name }) => name)];
  const input = h("input", {
    name: "treatment_start",
    value: draft.start,
    list: "starts",
    placeholder: "Not set",
    autocomplete: "off",
    onchange(event) {
      draft.start = event.target.value.trim();
      onchange();
    },
  });
  const hint =
    `A value of ${draft.roles.time}, or a column of each patient's start. ` +
    "Visits up to then count as untreated.";
  const options = offers.map((value) => h("option", { value }));
  return [field("Treatment starts after", input, hint), h("datalist", { id: "starts" }, options)];
}
