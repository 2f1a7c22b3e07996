// Labelled inputs, and forms and buttons that call the service.

import { fill, h } from "../dom.js";
import { notice } from "./messages.js";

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

/** A function that calls `action` once the user has paused in typing. */
export function debounced(action) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, TYPING_PAUSE);
  };
}

/** `options` are [value, label] pairs. */
export function select(options, chosen, attributes = {}) {
  const option = ([value, label]) => h("option", { value, selected: value === chosen }, label);
  return h("select", attributes, options.map(option));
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
