// The first page: the models that there are, and the way to a new one.

import { may } from "../access.js";
import * as api from "../api.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { links } from "../links.js";
import { empty, statusBadge } from "../widgets/cards.js";
import { dropZone } from "../widgets/drop-zone.js";
import { poll } from "../widgets/region.js";
import { paged } from "../widgets/tables.js";
import { isTraining } from "./model/versions.js";
import { startUpload } from "./upload/page.js";

const NEW_MODEL = {
  title: "Train a new model",
  about:
    "Drop a file here with a row, or a column, for each visit. " +
    "You will see how it is read before anything is stored.",
};

export function modelsPage() {
  return [heading(), modelList(), may("admin") && dropZone(NEW_MODEL, startUpload)];
}

function heading() {
  const about =
    "Each model learns from a table of visits, and then forecasts one measurement for any patient.";
  return h("header.title", h("h1", "Models"), h("p.muted", about));
}

function modelList() {
  const list = paged({
    limit: 12,
    load: api.listModels,
    show(models) {
      if (models.length === 0)
        return empty("No models yet", may("admin") && "Add a file of visits below to train the first.");
      const tiles = h("ul.tiles", models.map(tile));
      if (models.some(isTraining)) poll(tiles, list.refresh);
      return tiles;
    },
  });
  list.classList.add("undimmed"); // or it would flicker at each poll
  return list;
}

function tile(model) {
  const { target, treatment } = model.description;
  const size = [format.count(model.n_clusters, "patient"), format.count(model.n_observations, "visit")];
  const link = h("a", { href: links.model(model), name: model.name }, model.name);
  return h(
    "li.card",
    h("header.row.spread", h("h2", link), statusBadge(model.status)),
    h("p", "Forecasts ", h("strong", target), treatment && [", with the effect of ", h("strong", treatment)]),
    model.note && h("p.muted", model.note),
    isTraining(model) && h("progress", { value: model.progress, "aria-label": "Training" }),
    h("small", size.join(" · ")),
  );
}
