// The preview: each column with its detected type and first values, its warnings, and whether to use it.

import { columnNamed, KINDS } from "../../clinic/columns.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, roleBadges } from "../../widgets/cards.js";
import { field, select } from "../../widgets/controls.js";
import { choiceButtons } from "../../widgets/questions.js";
import { numeric, table } from "../../widgets/tables.js";
import { inPageTerms } from "./wording.js";

const PREVIEW_KINDS = { ...KINDS, text: "Unclear" };

export function columnsCard(draft, edit) {
  const columns = [
    { title: "Use", cell: (column) => use(draft, column, edit) },
    { title: "Column", cell: ({ name, label }) => [h("strong", name), label && h("small", label)] },
    { title: "Read as", cell: (column) => kind(draft, column, edit) },
    numeric("Missing", ({ n_missing }) => format.whole(n_missing), { minor: true }),
    numeric("Distinct", ({ n_distinct }) => format.whole(n_distinct), { minor: true }),
    { title: "First values", minor: true, cell: (column) => firstValues(draft.preview, column) },
  ];
  const { n_rows, columns: previews } = draft.preview;
  const size = `${format.count(n_rows, "row")} and ${format.count(previews.length, "column")}`;
  return card(
    { title: "Columns", about: `${size}. The model may learn from every column that is ticked.` },
    table("Columns", columns, previews, (column) => remarks(draft, column, edit)),
  );
}

/** Each warning about the column, with the control that mends it. */
function remarks(draft, column, edit) {
  const isRemark = ({ column: name, kind, code }) =>
    name === column.name && (kind !== "question" || code === "refused");
  // Once the features are listed, only the defaults' preview says why one was left out.
  const [own, ofDefaults = []] = [draft.preview, draft.defaults].map((one) => one?.findings.filter(isRemark));
  const findings = own.length > 0 ? own : ofDefaults;
  const objection = draft.useOf(column.name) !== "cluster" && draft.objection(column);
  const shown = findings.map((finding) => {
    const canBeUnticked = column.problem && !draft.useOf(column.name);
    const stopsTraining = finding.code === "refused" && !canBeUnticked;
    const selector = stopsTraining ? "div.finding.refusal" : "div.finding";
    const choose = (choice) => edit(() => draft.choose(finding, choice))();
    const control =
      finding.remedy === "times" ? timeFields(draft, finding.values, edit) : choiceButtons(finding, choose);
    return h(selector, h("p", inPageTerms(finding)), control);
  });
  return shown.length > 0 ? shown : objection;
}

function use(draft, column, edit) {
  const role = draft.useOf(column.name);
  if (role) return roleBadges(role === "cluster" && draft.isGroup(column.name) ? [role, "groups"] : [role]);
  return h("input", {
    type: "checkbox",
    name: `use ${column.name}`,
    "aria-label": `Use ${column.name}`,
    checked: draft.isFeature(column),
    onchange: edit(({ checked }) => draft.ticks.set(column.name, checked)),
  });
}

/** Numbers may be codes, such as a ward's, and an unclear column may hold grades, such as 1, 2 and 3a. */
function kind(draft, { name, kind }, edit) {
  const role = draft.useOf(name);
  if (role === "cluster") return "Id";
  if (role === "groups") return "Names";
  if (role === "treatment") return "Arms";
  if (name === draft.event.status) return "Statuses";
  const { kind: asSaved = kind } = columnNamed(draft.asSaved, name) ?? {};
  const detected = kind === "category" && draft.categorical.has(name) ? asSaved : kind;
  if (role || !["number", "text"].includes(detected)) return PREVIEW_KINDS[kind];
  const choose = edit(({ value }) => draft.categorical[value === "category" ? "add" : "delete"](name));
  const options = [detected, "category"].map((option) => [option, PREVIEW_KINDS[option]]);
  const attributes = { name: `kind of ${name}`, "aria-label": `Read ${name} as`, onchange: choose };
  return select(options, draft.categorical.has(name) ? "category" : detected, attributes);
}

function firstValues({ columns, rows }, column) {
  const values = new Set(rows.map((row) => row[columns.indexOf(column)]).filter(Boolean));
  return h(
    "div.row.samples",
    [...values].map((value) => h("span", value)),
  );
}

/** For visits whose names say no time. What is typed is kept, since each change redraws the page. */
export function timeFields(draft, names, edit) {
  const input = (name) => {
    const oninput = (event) => (draft.typedTimes[name] = event.target.value);
    const value = draft.typedTimes[name] ?? draft.times[name];
    return h("input", { type: "number", step: "any", name: `time of ${name}`, value, oninput });
  };
  const inputs = names.map(input);
  const apply = () => {
    const given = names.map((name, index) => [name, inputs[index].valueAsNumber]);
    const all = Object.entries({ ...draft.times, ...Object.fromEntries(given) });
    draft.times = Object.fromEntries(all.filter(([, time]) => !Number.isNaN(time)));
  };
  const fields = names.map((name, index) => field(name, inputs[index]));
  return [
    h("div.fields.compact", fields),
    h("button", { type: "button", onclick: edit(apply) }, "Use these times"),
  ];
}
