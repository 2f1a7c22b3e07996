// From a file to a queued model.

import * as api from "../../api.js";
import { columnNamed } from "../../clinic/columns.js";
import { h } from "../../dom.js";
import { go, links } from "../../links.js";
import { card, loading, notice, warnings } from "../../widgets/cards.js";
import { checkbox, field, form, select } from "../../widgets/controls.js";
import { refill, region } from "../../widgets/region.js";
import { columnsCard } from "./columns.js";
import { Draft } from "./draft.js";
import { Previews } from "./previews.js";
import { questionsCard } from "./questions.js";
import { filterFields, guessWide, readOptionFields, wideFields } from "./reading.js";
import { roleFields } from "./roles.js";
import { FAMILIES, inPageTerms, withOptionLabels } from "./wording.js";

let chosenFile = null; // an address cannot hold it

export function startUpload(file) {
  chosenFile = file;
  go(links.upload);
}

export function uploadPage() {
  const file = chosenFile;
  if (!file) return location.replace(links.models); // the page was reloaded
  const draft = new Draft(file.name);
  const previews = new Previews(file, draft);
  const optionsPanel = panel("Reading options", readOptionFields(draft.formatOptions, edit));
  const [filterPanel, widePanel] = [panel("Filter rows"), panel("One column for each visit")];
  const [refusalNotice, roles, columns, settings] = [h("div.feedback"), h("div.stack"), h("div"), h("div")];
  const waiting = h("p.muted", { role: "status" });
  const training = trainingForm(previews, () => content.refresh(), waiting, roles, columns, settings);
  const whole = [filterPanel, widePanel, refusalNotice, training];
  // The user may be typing in the settings, so they are drawn again only when the family changes.
  let settingsFamily = null;

  const content = region(async () => {
    await check();
    return whole;
  }, loading("Reading the file…"));

  async function check() {
    await previews.readFile().catch((error) => {
      optionsPanel.open = true; // most refusals name the option that settles them
      throw new Error(withOptionLabels(error.message));
    });
    // A description that does not fit the file leaves the controls in place, so that it can be changed.
    const refusal = await previews.check().catch((error) => notice("error", withOptionLabels(error.message)));
    optionsPanel.open ||= hasUnreadColumn(draft.preview);
    filterPanel.open ||= Object.keys(draft.where).length > 0;
    widePanel.open ||= looksWide(draft);
    refill(optionsPanel.lastChild, readOptionFields(draft.formatOptions, edit));
    refill(filterPanel.lastChild, filterFields(draft, edit));
    refill(widePanel.lastChild, wideFields(draft, edit));
    refill(refusalNotice, refusal);
    refill(
      roles,
      fileWarnings(draft),
      card({ title: "What to forecast" }, roleFields(draft, edit)),
      questionsCard(draft, edit),
    );
    const { length } = draft.questions;
    training.elements.send.disabled = length > 0;
    waiting.textContent = length > 0 ? `First answer the ${length > 1 ? "questions" : "question"} above.` : "";
    refill(columns, columnsCard(draft, edit));
    if (settingsFamily !== draft.outcome.family)
      refill(settings, card({ title: "Model" }, settingsFields(draft, edit)));
    settingsFamily = draft.outcome.family;
  }

  /** Makes a listener: `apply(control)` changes the draft, and then the file is checked again. */
  function edit(apply) {
    return (event) => {
      apply(event?.target);
      content.refresh();
    };
  }

  const title = h("header.title", h("h1", "New model"), h("p.muted", `From ${file.name}`));
  const back = h("button", { type: "button", onclick: () => go(links.models) }, "Choose another file");
  return [h("div.row.spread", title, back), optionsPanel, content];
}

function panel(title, content) {
  return h("details.card", h("summary", title), h("div.stack.tight", content));
}

/** A reading option may settle it, unless there is a control beside the column. */
function hasUnreadColumn({ columns, findings }) {
  const hasControl = ({ remedy, choices }) => remedy === "times" || choices.length > 0;
  const isOffered = (name) => findings.some((finding) => finding.column === name && hasControl(finding));
  return columns.some(({ name, problem }) => problem && !isOffered(name));
}

/** Numbered columns, and no patient with a second row. */
function looksWide({ asSaved, roles, wide }) {
  const patients = columnNamed(asSaved, roles.cluster);
  return (
    !wide && guessWide(asSaved) !== null && (patients ? patients.n_distinct === asSaved.n_rows : !roles.time)
  );
}

function trainingForm(previews, refresh, beside, ...parts) {
  const { file, draft } = previews;
  const submit = async () => {
    await previews.check(); // the last change may have raised a question
    if (draft.questions.length > 0) return refresh();
    go(links.model(await api.createModel(file, draft.spec())));
  };
  const element = form({ submit, label: "Train the model", busyLabel: "Checking the data…", beside }, parts);
  // Enter ends an entry. Only the button trains.
  element.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !event.target.matches("input, select")) return;
    event.preventDefault();
    if (event.target.type !== "checkbox") event.target.blur();
  });
  return element;
}

/** Those that concern no one column. */
function fileWarnings({ preview, questions }) {
  const isOfFile = (finding) => !columnNamed(preview, finding.column) && !questions.includes(finding);
  return warnings(preview.findings.filter(isOfFile).map(inPageTerms));
}

// The new model's name, note and method.

function settingsFields(draft, edit) {
  const { family } = draft.outcome;
  const keep =
    (key, property = "value") =>
    (event) =>
      (draft[key] = event.target[property]);
  const text = (key, rules) => h("input", { value: draft[key], oninput: keep(key), ...rules });
  const methods = [
    ["grboost", "Boosted mixed model"],
    ["lmm", FAMILIES[family].linear],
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
        select(methods, draft.variant, { onchange: edit(({ value }) => (draft.variant = value)) }),
        "Boosting finds curves and interactions. The other is quicker.",
      ),
    ),
    family === "gaussian" &&
      checkbox(
        "Model the target on the log scale",
        { checked: draft.log, onchange: keep("log", "checked") },
        "For positive, skewed measurements, as many laboratory values are. Forecasts stay in your units.",
      ),
  ];
}
