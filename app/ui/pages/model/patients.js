// Finding a patient by id.

import * as api from "../../api.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { links } from "../../links.js";
import { card } from "../../widgets/cards.js";
import { empty } from "../../widgets/messages.js";
import { paged, table } from "../../widgets/tables.js";
import { patientFinder } from "../patient/finder.js";

const TYPING_PAUSE = 200; // milliseconds

export function patientsTab(model) {
  const results = h("div", matches(model, ""));
  let pending;
  const narrow = (prefix) => {
    clearTimeout(pending);
    pending = setTimeout(() => fill(results, matches(model, prefix)), TYPING_PAUSE);
  };
  const about = "Open a patient to see their forecast or to add a visit.";
  return card({ title: "Patients", about, tools: patientFinder(model, narrow) }, results);
}

function matches(model, prefix) {
  const { target, time, treatment } = model.description;
  const latest = (name, numeric) =>
    name && {
      title: `Latest ${format.label(model, name)}`,
      numeric,
      cell: ({ latest }) => format.cell(model, name, latest.row[name]),
    };
  const columns = [
    { title: "Patient", cell: ({ cluster }) => h("a", { href: links.patient(model, cluster) }, cluster) },
    latest(treatment, false),
    { title: "Visits", numeric: true, cell: ({ n_observations }) => format.whole(n_observations) },
    latest(time, true),
    latest(target, true),
  ];
  return paged({
    limit: 15,
    load: (page) => api.listClusters(model, { ...page, prefix }),
    show: (patients) => (patients.length > 0 ? table("Patients", columns, patients) : noMatch(model, prefix)),
  });
}

function noMatch(model, prefix) {
  if (!prefix) return empty("No patients", "Enter an id above to add a patient's first visit.");
  const start = h("a", { href: links.patient(model, prefix) }, "add a first visit under this id");
  return empty(
    `No patient's id starts with “${prefix}”`,
    "Check the spelling and the capitals, or ",
    start,
    ".",
  );
}
