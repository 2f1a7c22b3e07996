// The form that supposes other covariates or more visits. It stores nothing.

import { columnNamed, sizeColumn } from "../../clinic/columns.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { forecast, Scenario } from "../../clinic/patient.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { LIMIT_SIGNS, NUMBER_ADVICE, parseLimit } from "../../parse.js";
import { form } from "../../widgets/controls.js";
import { refill } from "../../widgets/region.js";
import { covariateColumns, entry, inFormTerms, mistyped, typedTime, visitColumns } from "./entries.js";

/** For a patient on record. It stays folded until it is wanted. */
export function whatIfSection(model, patient) {
  const body = h("div");
  const section = h("details.aside.what-if", h("summary", "What if…"), body);
  const clear = () => {
    patient.suppose(null);
    start();
  };
  function start() {
    section.hidden = patient.rows.length === 0;
    const covariates = covariateColumns(model, Object.keys(patient.idCells))
      .filter(({ name }) => !model.description.baseline_features?.includes(name)) // which are past changing
      .map((column) => entry(model, column, { blank: unchanged(model, column, patient.latestValues) }));
    const advice = "Fill in only what would differ. Nothing is stored.";
    const beside = h("button", { type: "button", name: "clear", onclick: clear }, "Clear");
    refill(body, scenarioForm(model, patient, { covariates, advice, label: "Compare", beside }));
  }
  start();
  patient.addEventListener("visits", start);
  return section;
}

/** What an empty field stands for. */
function unchanged(model, { name }, latestValues) {
  if (name === sizeColumn(model)) return "as expected";
  if (!Object.hasOwn(latestValues, name)) return "not known";
  return model.description.time ? `now ${format.cell(model, name, latestValues[name])}` : "as usual";
}

/** For a patient who is not on record, and so has no covariates and no visits but these. */
export function newPatientForm(model, patient, start) {
  const { exposure, trials, cluster } = model.description;
  const needed = [exposure, trials, cluster].flat(); // a site may be a part of the id
  const covariates = covariateColumns(model, Object.keys(patient.idCells)).map((column) =>
    entry(model, column, { required: needed.includes(column.name) }),
  );
  const time = columnNamed(model, model.description.time);
  const firstTime =
    time && entry(model, time, { initial: start ?? time.low, required: true, prefix: "Starting " });
  const advice = "Give all that is known. Nothing is stored.";
  return scenarioForm(model, patient, { covariates, firstTime, advice, label: "Forecast" });
}

function scenarioForm(model, patient, { covariates, firstTime, advice, label, beside }) {
  const otherwise = patient.rows.length > 0 ? ", or else the latest on record" : "";
  const visits = visitList(model, `Supposed visits take the values above${otherwise}.`, (count) => {
    if (firstTime) firstTime.field.hidden = firstTime.control.disabled = count > 0; // the visits say when
  });

  async function submit() {
    const scenario = new Scenario(patient, {
      values: await valuesIn(model, covariates),
      visits: await visits.read(),
      firstTime: firstTime && (await valueIn(model, firstTime)),
    });
    const isEmpty = Object.keys(scenario.stated).length === 0 && scenario.visits.length === 0;
    if (isEmpty && patient.rows.length > 0) {
      patient.suppose(null);
      throw new Error("There is nothing to compare yet. Change a value, or suppose a visit.");
    }
    // Tried first, so that a refusal appears in this form and leaves the chart alone.
    const refused = inFormTerms(model, scenario.cells, scenario.visits);
    await forecast(model, scenario, scenario.start).catch(refused);
    patient.suppose(scenario);
  }

  const fields = [firstTime, ...covariates].filter(Boolean).map(({ field }) => field);
  return form(
    { submit, label, busyLabel: "Forecasting…", beside },
    h("small", advice),
    fields.length > 0 && h("div.pairs", fields),
    !patient.hasLaterVisits && visits.element, // which the service would use along with a supposed one
  );
}

/** Supposed visits, which can be added and removed. `oncount` is told how many there are. */
function visitList(model, advice, oncount) {
  const visits = new Set();
  const list = h("div.stack.tight");
  const more = h("button.link", { type: "button", onclick: add }, "+ Suppose a visit");

  function show() {
    const rows = [...visits].map(({ row }) => row);
    fill(list, rows.length > 0 && h("small", advice), rows, h("div", more));
    oncount(visits.size);
  }

  function add() {
    const entries = visitColumns(model).map((column) => entry(model, column, { required: true }));
    const remove = () => {
      visits.delete(visit);
      show();
      more.focus();
    };
    const row = h(
      "div.row.supposed-visit",
      { role: "group", "aria-label": "Supposed visit" },
      entries.map(({ field }) => field),
      h("button.link", { type: "button", onclick: remove }, "Remove"),
    );
    const visit = { entries, row };
    visits.add(visit);
    show();
    entries[0].control.focus();
  }

  show();
  return {
    element: list,
    read: () => Promise.all([...visits].map(({ entries }) => valuesIn(model, entries))),
  };
}

async function valuesIn(model, entries) {
  return Object.fromEntries(
    await Promise.all(entries.map(async (one) => [one.name, await valueIn(model, one)])),
  );
}

/** Numbers are read here and not by the service, because the chart draws them. */
async function valueIn(model, { name, kind, read }) {
  const typed = read();
  const { levels, takesLimits } = outcomeOf(model);
  const isNumber = kind === "number" || (kind === "target" && !levels);
  if (!isNumber || typeof typed !== "string") return typed;
  if (name === model.description.time) return typedTime(model, typed);
  const { value, censoring } = parseLimit(typed);
  if (value !== null && !censoring) return value;
  if (value !== null && kind === "target" && takesLimits) return LIMIT_SIGNS[censoring] + value;
  throw new Error(mistyped(model, name, typed, NUMBER_ADVICE));
}
