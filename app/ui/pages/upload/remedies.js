// The control that mends what the preview found in a column. A feature's is its tick box.

import { h } from "../../dom.js";
import * as format from "../../format.js";
import { field, select } from "../../widgets/controls.js";
import { DATE_ORIGINS, FAMILIES } from "./wording.js";

const CONTROLS = {
  missing,
  where,
  cluster,
  times,
  family,
  bounds,
  date_origin: dateOrigin,
  treatment_start: start,
};

export function remedyControl(draft, finding, onchange) {
  return CONTROLS[finding.remedy]?.(draft, finding, onchange) ?? null;
}

function button(label, apply, onchange) {
  const onclick = () => {
    apply();
    onchange();
  };
  return h("button", { type: "button", onclick }, label);
}

function menu(label, options, apply, onchange) {
  const choose = (event) => {
    apply(event.target.value);
    onchange();
  };
  return select([["", `${label}…`], ...options], "", { "aria-label": label, onchange: choose });
}

function missing({ formatOptions }, { values }, onchange) {
  const codes = format.list(values.map((code) => (typeof code === "number" ? format.measured(code) : code)));
  const apply = () => (formatOptions.missing = [...(formatOptions.missing ?? []), ...values]);
  return button(`Treat ${codes} as missing`, apply, onchange);
}

function where(draft, { column, values }, onchange) {
  const options = values.map((value) => [value, value]);
  return menu("Keep only", options, (value) => (draft.where[column] = [value]), onchange);
}

function cluster(draft, { column, values }, onchange) {
  const apply = () => draft.numberedWithin.unshift(column);
  return button(`Identify patients by ${format.list(values)}`, apply, onchange);
}

function family(draft, { values: [name] }, onchange) {
  return button(`Treat it as ${FAMILIES[name].noun}`, () => (draft.outcome.chosen = name), onchange);
}

function bounds(draft, { values }, onchange) {
  const ends = values.map((end) => (end === "" ? null : Number(end)));
  const named = ["a floor", "a ceiling"].flatMap((name, at) =>
    ends[at] === null ? [] : `${name} of ${format.measured(ends[at])}`,
  );
  return button(`Set ${format.list(named)}`, () => (draft.outcome.bounds = ends), onchange);
}

function dateOrigin({ formatOptions }, _, onchange) {
  const apply = (origin) => (formatOptions.date_origin = origin);
  return menu("Count days from", Object.entries(DATE_ORIGINS), apply, onchange);
}

function start(draft, { column, values }, onchange) {
  const label = (value) => {
    if (typeof value === "number") return `Treatment starts after ${column} ${format.measured(value)}`;
    const isColumn = draft.preview.columns.some(({ name }) => name === value);
    return isColumn
      ? `Take each patient's start from ${value}`
      : `Treatment starts after ${format.date(value)}`;
  };
  return values.map((value) => button(label(value), () => (draft.start = String(value)), onchange));
}

function times(draft, { values }, onchange) {
  const names = values.length > 0 ? values : Object.keys(draft.times);
  const inputs = names.map((name) => h("input", { type: "number", step: "any", value: draft.times[name] }));
  const apply = () => {
    const given = names.map((name, index) => [name, inputs[index].valueAsNumber]);
    const all = Object.entries({ ...draft.times, ...Object.fromEntries(given) });
    draft.times = Object.fromEntries(all.filter(([, time]) => !Number.isNaN(time)));
  };
  const fields = names.map((name, index) => field(name, inputs[index]));
  return [h("div.fields.compact", fields), button("Use these times", apply, onchange)];
}
