// The service's questions, each with a button for every choice.

import { inWords } from "../clinic/findings.js";
import { h } from "../dom.js";
import { cancelButton, modal } from "./controls.js";

export function choiceButtons({ choices }, choose) {
  const button = (choice) => h("button", { type: "button", onclick: () => choose(choice) }, choice.label);
  return choices.length > 0 && h("div.row.answers", choices.map(button));
}

/**
 * Calls `send(answers)` until no question is left, and asks each in a dialog. `wording` is as for `inWords`.
 * Resolves to the service's answer, or to null if the user cancels.
 */
export async function onceAnswered(send, wording, answers = {}) {
  try {
    return await send(answers);
  } catch (error) {
    if (!error.questions?.length) throw error;
    const choice = await ask(error.questions[0], wording);
    return choice && onceAnswered(send, wording, { ...answers, ...choice.set });
  }
}

async function ask(question, wording) {
  const answers = question.choices.map(({ label }, index) => h("button", { value: String(index) }, label));
  const buttons = h("div.row.answers", cancelButton({ autofocus: true }), answers);
  const chosen = await modal("A question first", h("p", inWords(question, wording)), buttons);
  return chosen === "" ? null : question.choices[chosen];
}
