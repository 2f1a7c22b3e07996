// From a file to a queued model.

import * as api from "../../api.js";
import { h } from "../../dom.js";
import { go, links } from "../../links.js";
import { card } from "../../widgets/cards.js";
import { form } from "../../widgets/controls.js";
import { loading, notice, warnings } from "../../widgets/messages.js";
import { refill, region } from "../../widgets/region.js";
import { columnsCard } from "./columns.js";
import { Draft } from "./draft.js";
import { filterFields } from "./filters.js";
import { Previews, rethrow } from "./previews.js";
import { readOptionFields } from "./read-options.js";
import { roleFields } from "./roles.js";
import { settingsFields } from "./settings.js";
import { guessWide, wideFields } from "./wide.js";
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
  const previews = new Previews(file, draft);
  const optionsPanel = panel("Reading options", readOptionFields(draft.formatOptions, refresh));
  const [filterPanel, widePanel] = [panel("Filter rows"), panel("One column for each visit")];
  const [refusalNotice, roles, columns, settings] = [h("div.feedback"), h("div.stack"), h("div"), h("div")];
  const training = trainingForm(previews, roles, columns, settings);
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
      throw error;
    });
    // A description that does not fit the file leaves the controls in place, so that it can be changed.
    const refusal = await previews.check().catch((error) => notice("error", error.message));
    optionsPanel.open ||= draft.preview.columns.some(({ problem }) => /option `(?!times)/.test(problem));
    filterPanel.open ||= Object.keys(draft.where).length > 0;
    widePanel.open ||= looksWide(draft);
    refill(optionsPanel.lastChild, readOptionFields(draft.formatOptions, refresh));
    refill(filterPanel.lastChild, filterFields(draft, refresh));
    refill(widePanel.lastChild, wideFields(draft, refresh));
    refill(refusalNotice, refusal);
    refill(
      roles,
      fileWarnings(draft.preview),
      card({ title: "What to forecast" }, roleFields(draft, refresh)),
    );
    refill(columns, columnsCard(draft, refresh));
    if (settingsFamily !== draft.outcome.family)
      refill(settings, card({ title: "Model" }, settingsFields(draft)));
    settingsFamily = draft.outcome.family;
  }

  function refresh() {
    content.refresh();
  }

  const title = h("header.title", h("h1", "New model"), h("p.muted", `From ${file.name}`));
  const back = h("button", { type: "button", onclick: () => go(links.models) }, "Choose another file");
  return [h("div.row.spread", title, back), optionsPanel, content];
}

function panel(title, content) {
  return h("details.card", h("summary", title), h("div.stack.tight", content));
}

/** Numbered columns, and no patient with a second row. */
function looksWide({ asSaved, roles, wide }) {
  const patients = asSaved.columns.find(({ name }) => name === roles.cluster);
  return (
    !wide && guessWide(asSaved) !== null && (patients ? patients.n_distinct === asSaved.n_rows : !roles.time)
  );
}

function trainingForm(previews, ...parts) {
  const { file, draft } = previews;
  const submit = async () => {
    await previews.check(); // or a column that misleads could still be ticked
    go(links.model(await api.createModel(file, draft.spec()).catch(rethrow)));
  };
  const wording = { label: "Train the model", busyLabel: "Checking the data…" };
  return form({ submit, ...wording }, parts);
}

/** Those that concern no one column. */
function fileWarnings({ findings, columns }) {
  const general = findings.filter(({ column }) => !columns.some(({ name }) => name === column));
  return warnings(general.map(({ detail }) => inPageTerms(detail)));
}
