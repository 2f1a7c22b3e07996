// What the service must know before it trains, and the answers so far.

import { h } from "../../dom.js";
import { card } from "../../widgets/cards.js";
import { choiceButtons } from "../../widgets/questions.js";
import { inPageTerms } from "./wording.js";

export function questionsCard(draft, edit) {
  const { questions, answers } = draft;
  const asked = (question) =>
    h(
      "div.question.stack.tight",
      { role: "group", "aria-label": question.column ?? "The file" },
      h("p", inPageTerms(question)),
      choiceButtons(question, (choice) => edit(() => draft.choose(question, choice))()),
    );
  const answered = (answer) =>
    h(
      "div.row.spread",
      h("p", answer.question.column && `${answer.question.column}: `, h("strong", answer.choice.label)),
      h("button.link", { type: "button", onclick: edit(() => draft.undo(answer)) }, "Undo"),
    );
  const about = questions.length > 0 && "The file can be read in several ways, which give different results.";
  const content = [answers.map(answered), questions.map(asked)];
  return questions.length + answers.length > 0 && card({ title: "Questions", about }, content);
}
