// The visits to score: those posted since training or, while one is dropped, a file's.

import * as api from "../../api.js";
import { h } from "../../dom.js";
import { card, folded, loading, notice, warnings } from "../../widgets/cards.js";
import { dropZone } from "../../widgets/drop-zone.js";
import { region } from "../../widgets/region.js";
import { questionsCard } from "../upload/questions.js";
import { readOptionFields } from "../upload/reading.js";
import { inPageTerms, withOptionLabels } from "../upload/wording.js";

/** A file, with what the user has said about it. It has what `questionsCard` asks of a draft. */
class DroppedFile {
  spec = { read_options: {} };
  questions = [];
  answers = [];

  constructor(file) {
    this.file = file;
  }

  choose(question, choice) {
    const before = this.spec;
    this.answers.push({ question, choice, before });
    this.spec = merged(before, choice.set);
  }

  undo(answer) {
    this.spec = answer.before;
    this.answers.length = this.answers.indexOf(answer);
  }
}

/** A later answer adds to the lists of earlier ones, such as their missing codes. */
function merged(earlier, later) {
  if (Array.isArray(earlier)) return [...new Set(earlier.concat(later))];
  if (earlier?.constructor !== Object) return later;
  const changed = Object.entries(later).map(([name, value]) => [name, merged(earlier[name], value)]);
  return { ...earlier, ...Object.fromEntries(changed) };
}

const dropped = new Map(); // by model. An address cannot hold a file, which must outlast a change of marker

/**
 * A region that holds `render({ evaluate, file, spec })`, above a drop zone with these `words`.
 * `evaluate(view, spec)` is the API's, for the visits in question.
 */
export function scoredVisits(model, words, render) {
  const edit = (apply) => (event) => {
    apply(event?.target);
    whole.refresh();
  };

  async function ofFile(source) {
    const { file, spec } = source;
    const evaluate = (view, asked) => api.evaluate(view, { ...spec, ...asked }, file);
    let [content, refusal, questions] = [null, null, []];
    try {
      content = await render({ evaluate, file, spec });
    } catch (error) {
      questions = error.questions ?? [];
      refusal = questions.length === 0 && notice("error", withOptionLabels(error.message));
    }
    source.questions = questions;
    const options = folded("Reading options", readOptionFields(spec.read_options, edit));
    options.open = Boolean(refusal);
    const close = h(
      "button",
      { type: "button", onclick: edit(() => dropped.delete(model.name)) },
      "Close the file",
    );
    const about = "This file is scored in place of the visits on record. Nothing of it is stored.";
    return [
      card({ title: file.name, about, tools: close }, refusal, options),
      questionsCard(source, edit),
      content,
    ];
  }

  const whole = region(async () => {
    const source = dropped.get(model.name);
    const content = await (source ? ofFile(source) : render({ evaluate: api.evaluate }));
    const take = (file) => {
      dropped.set(model.name, new DroppedFile(file));
      whole.refresh().then(() => whole.scrollIntoView());
    };
    return [content, dropZone(words, take)];
  }, loading("Scoring the visits…"));
  return whole;
}

/** Each page says in its own words that there is nothing to score. */
export function remarks({ findings }) {
  return warnings(findings.filter(({ code }) => code !== "nothing_to_score").map(inPageTerms));
}
