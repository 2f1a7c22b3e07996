// The service's questions, each with a button for every choice.

import { inWords } from "../clinic/findings.js";
import { h } from "../dom.js";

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

function ask(question, wording) {
  return new Promise((resolve) => {
    const choose = (choice) => {
      resolve(choice);
      box.close();
    };
    const buttons = choiceButtons(question, choose);
    buttons.prepend(h("button", { type: "button", autofocus: true, onclick: () => choose(null) }, "Cancel"));
    const body = h("div.stack", h("h2", "A question first"), h("p", inWords(question, wording)), buttons);
    const box = h("dialog", { "aria-label": "A question first" }, body);
    box.addEventListener("close", () => {
      box.remove();
      resolve(null);
    });
    document.body.append(box);
    box.showModal();
  });
}
