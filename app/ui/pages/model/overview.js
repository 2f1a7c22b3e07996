// A model at a glance: what it forecasts, how well, and how it was fitted.

import * as api from "../../api.js";
import { columnNamed, KINDS, ROLES } from "../../clinic/columns.js";
import { warningsOf } from "../../clinic/findings.js";
import { activeVersion } from "../../clinic/fit.js";
import { isGroup } from "../../clinic/groups.js";
import { eventName } from "../../clinic/markers.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { links } from "../../links.js";
import { card, figures, roleBadges, warnings } from "../../widgets/cards.js";
import { region } from "../../widgets/region.js";
import { table } from "../../widgets/tables.js";
import { riskValidationCard } from "../event.js";
import { choicesCard, convergenceCard, estimateCards } from "./fit.js";
import { forecastValidationCard, validationCard } from "./validation.js";

export function overviewTab(model) {
  const version = activeVersion(model);
  return [
    headline(model, version),
    warnings(warningsOf(model)),
    riskValidationCard(model),
    forecastValidationCard(model),
    validationCard(model),
    choicesCard(model),
    region(async () => estimateCards(model, await api.summary(model))),
    convergenceCard(model),
    readingsCard(model),
  ];
}

function headline(model, version) {
  const { time } = model.description;
  const details = [time && `by ${format.label(model, time)}`, ...outcomeOf(model).modelledAs].filter(Boolean);
  return h(
    "div.card",
    figures(
      { label: "Forecasts", value: format.targetLabel(model), detail: details.join(", ") },
      model.description.event && { label: "Risk of", value: eventName(model) },
      { label: "Patients", value: format.whole(model.n_clusters) },
      {
        label: "Visits",
        value: format.whole(model.n_observations),
        detail: version.n_rows !== model.n_observations && `trained on ${format.whole(version.n_rows)}`,
      },
      { label: "Trained", value: format.moment(version.finished_at) },
    ),
  );
}

// How each uploaded column was read, and what the model does with it.

const LEVELS_SHOWN = 8;

/** Given `levelCounts`, by group, it shows those in place of a link to the levels. */
export function readingsCard(model, levelCounts) {
  const columns = [
    { title: "Column", cell: ({ name }) => h("strong", name) },
    { title: "Role", cell: ({ name }) => role(model.whole ?? model, name) },
    { title: "Read as", minor: true, cell: readAs },
    { title: "Seen in training", cell: ({ name }) => seen(model, name, levelCounts) },
  ];
  const about =
    "Visits that are added later are read in the same way. " +
    "Ranges are rounded outwards, so that they show no patient's own value.";
  return card({ title: "How the columns were read", about }, table("Columns", columns, model.readings));
}

function role({ description, columns }, name) {
  const { markers, event } = description;
  const named = { ...description, markers: Object.keys(markers ?? {}), event: [event?.time, event?.status] };
  const roles = [...Object.keys(ROLES), "treatment_start", "groups", "markers", "event"];
  const own = roles.filter((role) => [named[role]].flat().includes(name));
  if (own.length > 0) return roleBadges(own);
  return columns.some((column) => column.name === name) ? "Covariate" : "Not used";
}

function readAs({ kind, decimal, date_order, unit, time_unit, missing }) {
  return [
    kind === "text" ? "Id" : KINDS[kind],
    decimal === "," && "decimal comma",
    date_order?.replace("_", " "),
    unit && `in ${unit}`,
    time_unit && `by ${time_unit}`,
    missing?.length > 0 && `with ${format.list(missing.map(String))} for missing`,
  ]
    .filter(Boolean)
    .join(", ");
}

function seen(model, name, levelCounts) {
  const outcome = outcomeOf(model);
  if (name === model.description.target && outcome.levels) {
    return `Lowest first: ${outcome.levels.map((level) => level.name).join(", ")}`;
  }
  if (isGroup(model, name)) {
    if (levelCounts?.[name]) return format.count(levelCounts[name], "level");
    return h("a", { href: links.model(model, "groups") }, "Listed under Groups");
  }
  const { levels, low, high } = columnNamed(model, name) ?? {};
  const shown = (value) => format.cell(model, name, value);
  if (!levels) return low == null ? null : format.range(low, high, shown);
  const rest = levels.length - LEVELS_SHOWN;
  return levels.slice(0, LEVELS_SHOWN).map(shown).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}
