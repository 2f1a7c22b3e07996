// Labelled inputs, dialogs, and forms and buttons that call the service.

import { fill, h } from "../dom.js";
import * as format from "../format.js";
import { NUMBER_ADVICE, parseNumber } from "../parse.js";
import { notice } from "./cards.js";

const TYPING_PAUSE = 200; // milliseconds

let lastId = 0;

export function field(label, control, hint) {
  control.id = `field-${++lastId}`;
  const help = hint && h("small", { id: `${control.id}-hint` }, hint);
  if (help) control.setAttribute("aria-describedby", help.id);
  return h("div.field", h("label", { for: control.id }, label), control, help);
}

export function checkbox(label, attributes, hint) {
  return h(
    "label.checkbox",
    h("input", { type: "checkbox", ...attributes }),
    h("span", label, h("small", hint)),
  );
}

/** A text input, since a number input might read "1,5" as 15. */
export function numberInput(attributes) {
  const rules = { inputmode: "decimal", pattern: ".*\\d.*", title: "A number, such as 12.5" };
  return h("input", { ...rules, autocomplete: "off", ...attributes });
}

/** If a `numberInput` holds no number, or one that there is a `problemWith`, it says so. It may be empty. */
export function isValidNumber(input, problemWith = () => "") {
  const value = parseNumber(input.value);
  input.setCustomValidity(input.value.trim() && (value === null ? NUMBER_ADVICE : problemWith(value)));
  return input.reportValidity();
}

/** A function that calls `action` once the user has paused in typing. */
export function debounced(action) {
  let timer;
  return (value) => {
    clearTimeout(timer);
    timer = setTimeout(action, TYPING_PAUSE, value);
  };
}

/** `options` are [value, label] pairs. */
export function select(options, chosen, attributes = {}) {
  const option = ([value, label]) => h("option", { value, selected: value === chosen }, label);
  return h("select", attributes, options.map(option));
}

/** A labelled menu of any `items`, each shown as `name(item)`. `choose` is given the one that is picked. */
export function menuField(label, { items, chosen, name, choose }) {
  const options = items.map((item, index) => [index, name(item)]);
  const onchange = (event) => choose(items[event.target.value]);
  return field(label, select(options, items.indexOf(chosen), { onchange }));
}

/**
 * A form whose `submit` runs once at a time. If it fails, the form says why and keeps what was typed.
 * `beside` stands next to its button.
 */
export function form({ submit, label, busyLabel, beside }, ...content) {
  const button = h("button.primary", { name: "send" }, label);
  const feedback = h("div.feedback");
  const run = oneAtATime(button, feedback, async () => {
    button.textContent = busyLabel;
    await submit().finally(() => (button.textContent = label));
  });
  const onsubmit = (event) => {
    event.preventDefault();
    run();
  };
  return h("form.stack", { onsubmit }, content, feedback, h("div.row", button, beside));
}

/** A button whose `action` runs once at a time. If it fails, the reason appears in `feedback`. */
export function actionButton(selector, label, feedback, action) {
  const button = h(selector, { type: "button" }, label);
  button.addEventListener("click", oneAtATime(button, feedback, action));
  return button;
}

function oneAtATime(button, feedback, action) {
  return async () => {
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true"; // `disabled` would drop the keyboard's focus
    fill(feedback);
    try {
      await action();
    } catch (error) {
      fill(feedback, notice("error", error.message)).scrollIntoView({ block: "nearest" });
    } finally {
      button.ariaDisabled = null;
    }
  };
}

/** Resolves to the value of the button that closed it, which is "" on Cancel or Escape. */
export function modal(title, content, buttons) {
  const body = h("form.stack", { method: "dialog" }, h("h2", title), content, buttons);
  const box = h("dialog", { "aria-label": title }, body);
  document.body.append(box);
  box.showModal();
  return new Promise((resolve) => {
    box.addEventListener("close", () => {
      box.remove();
      resolve(box.returnValue);
    });
  });
}

export function cancelButton({ autofocus }) {
  const onclick = ({ target }) => target.closest("dialog").close();
  return h("button", { type: "button", autofocus, onclick }, "Cancel");
}

/** A modal question. Resolves to true if it is confirmed, and to false on Cancel or Escape. */
export async function dialog({ title, content, confirm, destructive = false }) {
  const accept = h(destructive ? "button.destructive" : "button.primary", { value: "yes" }, confirm);
  const buttons = h("div.row.end", cancelButton({ autofocus: destructive }), accept);
  return (await modal(title, content, buttons)) === "yes";
}

/** Asks before something is removed for good. */
export function confirmLoss(title, loss, confirm) {
  return dialog({ title, content: h("p", loss), confirm, destructive: true });
}

export const LEVELS = [0.5, 0.8, 0.9, 0.95, 0.99];

/** The menu that sets `question.level`. */
export function levelField(question, refresh) {
  const choose = (level) => {
    question.level = level;
    refresh();
  };
  return menuField("Interval level", { items: LEVELS, chosen: question.level, name: format.percent, choose });
}

/** Menus that set `arms.treated` and `arms.control`, never to the same arm. `choices` are [arm, label]. */
export function armFields(choices, arms, onchange) {
  const menu = (role, otherRole) => {
    const choose = ({ target: { value } }) => {
      const free = choices.map(([arm]) => arm).filter((arm) => arm !== value);
      if (free.length === 1) arms[otherRole] = free[0];
      else if (arms[otherRole] === value) arms[otherRole] = arms[role];
      arms[role] = value;
      menus[otherRole].value = arms[otherRole] ?? "";
      onchange?.();
    };
    const control = select([["", "Choose an arm"], ...choices], arms[role], { onchange: choose });
    control.options[0].hidden = true;
    return control;
  };
  const menus = { treated: menu("treated", "control"), control: menu("control", "treated") };
  return [field("Treated arm", menus.treated), field("Control arm", menus.control)];
}
