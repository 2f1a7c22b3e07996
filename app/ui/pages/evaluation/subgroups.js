// An evaluation's scores over time, or within the values of another column.

import { may } from "../../access.js";
import * as api from "../../api.js";
import { scoreCharts } from "../../charts/evaluation.js";
import { columnNamed } from "../../clinic/columns.js";
import { isGroup } from "../../clinic/groups.js";
import { timelineOf } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { currentPlace, keepInPlace } from "../../links.js";
import { card, folded, part } from "../../widgets/cards.js";
import { menuField } from "../../widgets/controls.js";
import { region } from "../../widgets/region.js";
import { numeric, paged, slicesOf, table } from "../../widgets/tables.js";
import { scoreText } from "../model/validation.js";
import { faultsOf, scoringOf } from "./scores.js";

const MOST_PLOTTED = 24;
const SITE = /(^|[^a-z])(site|lab|laboratory|cent(er|re)|hospital|clinic|ward|country)(id)?($|[^a-z])/i;

/** Each has a `name`. Those that seem to be a site come first. Only an admin's key may preview a file. */
export async function columnsToSplitBy(model, { file, spec: { read_options } = {} }) {
  const { time, cluster, target, markers, event } = (model.whole ?? model).description;
  const preview = file && may("admin") && (await api.preview(file, { read_options }).catch(() => null));
  const isExtra = ({ name, levels }) => levels?.length > 1 && !columnNamed(model, name);
  const unsuited = [time, cluster, target, Object.keys(markers ?? {}), event?.time, event?.status].flat();
  return [...model.columns, ...(preview ? preview.columns.filter(isExtra) : [])]
    .filter(({ name }) => !unsuited.includes(name))
    .map(({ name, levels }) => ({ name, isSite: isGroup(model, name) || Boolean(levels && SITE.test(name)) }))
    .sort((a, b) => b.isSite - a.isSite);
}

/** A version's scores `by` a column, each subgroup with its `name`, its `place` in a sentence, and `faults`. */
export function splitOf(model, by, { subgroups, ...whole }) {
  const timeline = by === model.description.time ? timelineOf(model) : null;
  const [title, kind] = [timeline?.title ?? format.label(model, by), columnNamed(model, by)?.kind];
  const nameOf = ({ label, value }) => {
    if (value == null) return "not known";
    if (kind === "date") return label.split(" to ").map(format.date).join(" to ");
    return kind === "number" ? format.withMinus(label) : format.yesOrNo(label);
  };
  const judged = (one) => ({
    ...one,
    name: nameOf(one),
    place: timeline?.hasDates ? nameOf(one) : `${format.capital(title)} ${nameOf(one)}`,
    faults: faultsOf(model, one, whole, subgroups.length),
  });
  return { title, axis: timeline?.axis, subgroups: subgroups.map(judged) };
}

/** `split(name)` resolves to a `splitOf`. */
export function columnCard(model, columns, split) {
  const { time, features, treatment } = model.description;
  let chosen = columns.find(({ name }) => name === currentPlace().by) ?? columns[0];
  const untold =
    "A forecast is not told its visit's own covariates. One that changes between visits can therefore " +
    "show a bias here, with nothing amiss.";
  const content = region(async () => {
    const { name, isSite } = chosen;
    const isUntold = Boolean(time) && !isSite && name !== treatment && features.includes(name);
    return [isUntold && h("p.muted", untold), breakdown(model, await split(name))];
  });
  const choose = (column) => {
    chosen = column;
    keepInPlace({ by: column.name });
    content.refresh();
  };
  const name = (column) => format.label(model, column.name);
  const tools = h("div.inline", menuField("Split by", { items: columns, chosen, name, choose }));
  return card({ title: "By site or covariate", tools }, content);
}

export function breakdown(model, split) {
  const { title, axis, subgroups } = split;
  const scoring = scoringOf(model);
  const { error, coverage, biasTexts } = scoring;
  const biasCell = ([bias, limits]) => [bias, h("small", limits)];
  const columns = [
    { title: format.capital(title), cell: ({ name }) => name },
    numeric("Visits", ({ n }) => format.whole(n), { minor: true }),
    numeric(error.name, (one) => scoreText(error, one), { minor: true }),
    numeric("Last value", (one) => scoreText(error, one.last_value), { minor: true }),
    numeric("Bias (95% interval)", (one) => biasCell(biasTexts(one))),
    coverage && numeric("Coverage", (one) => scoreText(coverage, one)),
  ];
  const remark = ({ faults }) => faults.text && format.capital(faults.text);
  const rows = axis ? subgroups : subgroups.toSorted((a, b) => !remark(a) - !remark(b));
  const show = (items) => table(`Scores by ${title}`, columns, items, remark);
  const list = paged({ limit: MOST_PLOTTED, load: slicesOf(rows), show });
  if (subgroups.length > MOST_PLOTTED) return list;
  const charts = scoreCharts(scoring, subgroups, split).map(({ title, chart }) => part(title, chart));
  return [h(coverage ? "div.thirds" : "div.halves", charts), folded("As a table", list)];
}
