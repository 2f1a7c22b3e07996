// From a file to a queued model.

import * as api from "../../api.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { go, links } from "../../links.js";
import { card } from "../../widgets/cards.js";
import { checkbox, field, form, select } from "../../widgets/controls.js";
import { loading, warnings } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";
import { columnsTable } from "./columns.js";
import { Draft } from "./draft.js";
import { readOptions } from "./read-options.js";
import { roleFields } from "./roles.js";
import { inPageTerms } from "./wording.js";

let chosenFile = null; // an address cannot hold it

export function startUpload(file) {
  chosenFile = file;
  go(links.upload);
}

export function uploadPage() {
  const file = chosenFile;
  if (!file) return location.replace(links.models); // the page was reloaded
  const draft = new Draft(file.name);
  const options = readOptions(draft.readOptions, () => content.refresh());

  const content = region(async () => {
    try {
      draft.preview = await api.preview(file, draft.readOptions);
    } catch (error) {
      options.open = true; // most refusals name the option that settles them
      rethrow(error);
    }
    draft.suggestRoles();
    options.open ||= draft.preview.columns.some(({ problem }) => problem?.includes("option"));
    return trainingForm(file, draft);
  }, loading("Reading the file…"));

  const title = h("header.title", h("h1", "New model"), h("p.muted", `From ${file.name}`));
  const back = h("button", { type: "button", onclick: () => go(links.models) }, "Choose another file");
  return [h("div.row.spread", title, back), options, content];
}

function rethrow({ message }) {
  throw new Error(inPageTerms(message));
}

/** What the service finds of a column depends on the patient column, so it is asked once for each choice. */
function previewUpdater(file, draft) {
  const previews = new Map([[null, draft.preview]]);
  const chosen = () => draft.roles.cluster || null;
  return async function update() {
    const cluster = chosen();
    if (!previews.has(cluster)) previews.set(cluster, api.preview(file, draft.readOptions, { cluster }));
    let preview;
    try {
      preview = await previews.get(cluster);
    } catch (error) {
      previews.delete(cluster);
      rethrow(error);
    }
    if (cluster !== chosen()) return update(); // the user has chosen again meanwhile
    draft.preview = preview;
  };
}

function trainingForm(file, draft) {
  const { n_rows, columns } = draft.preview;
  const updatePreview = previewUpdater(file, draft);
  const preview = region(async (element) => {
    await updatePreview();
    return columnsTable(draft, element.refresh);
  }, loading("Checking the columns…"));
  const submit = async () => {
    await updatePreview(); // or a column of names could still be ticked
    go(links.model(await api.createModel(file, draft.spec()).catch(rethrow)));
  };
  const size = `${format.count(n_rows, "row")} and ${format.count(columns.length, "column")}`;
  return form(
    { submit, label: "Train the model", busyLabel: "Checking the data…" },
    warnings(draft.preview.warnings.map(inPageTerms)),
    card({ title: "What to forecast" }, roleFields(draft, preview.refresh)),
    card(
      { title: "Columns", about: `${size}. The model may learn from every column that is ticked.` },
      preview,
    ),
    card({ title: "Model" }, settings(draft)),
  );
}

function settings(draft) {
  const keep =
    (key, property = "value") =>
    (event) =>
      (draft[key] = event.target[property]);
  const text = (key, rules) => h("input", { value: draft[key], oninput: keep(key), ...rules });
  const methods = [
    ["grboost", "Boosted mixed model"],
    ["lmm", "Linear mixed model"],
  ];
  return [
    h(
      "div.fields",
      field(
        "Name",
        text("name", { required: true, maxlength: 100, pattern: "[A-Za-z0-9][\\w.\\-]*" }),
        "Letters, digits, dots, dashes and underscores.",
      ),
      field("Note", text("note", { maxlength: 2000 }), "Optional. Say what the data are, and their units."),
      field(
        "Method",
        select(methods, draft.variant, { onchange: keep("variant") }),
        "Boosting finds curves and interactions. Linear is quicker.",
      ),
    ),
    checkbox(
      "Model the target on the log scale",
      { checked: draft.log, onchange: keep("log", "checked") },
      "For positive, skewed measurements, as many laboratory values are. Forecasts stay in your units.",
    ),
  ];
}
