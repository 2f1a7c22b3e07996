// The API key: asked for when the service wants one, and kept only until the tab is closed.

import { h } from "./dom.js";
import { field } from "./widgets/controls.js";
import { dialog } from "./widgets/dialog.js";
import { notice } from "./widgets/messages.js";

const ITEM = `gbmixed-key:${location.pathname}`; // one host may have several services, each with its keys

let asking = null;

export const storedKey = () => sessionStorage.getItem(ITEM);

/** Resolves when there is another key to try. Requests that are refused together share one prompt. */
export async function askForKey({ refused }) {
  if (storedKey() !== refused) return;
  asking ??= prompt(refused).finally(() => (asking = null));
  await asking;
}

export function forgetKey() {
  sessionStorage.removeItem(ITEM);
  location.reload(); // takes the patients' data off the screen
}

export function showKeyState() {
  document.querySelector("#forget-key").hidden = !storedKey();
}

async function prompt(refused) {
  const input = h("input", { type: "password", required: true, pattern: "[ -~]+", autocomplete: "off" });
  const entered = await dialog({
    title: "This service needs an API key",
    content: [
      refused && notice("error", "That key was not accepted."),
      field(
        "API key",
        input,
        "Whoever runs the service can give you one. It is kept until you close this tab.",
      ),
    ],
    confirm: "Continue",
  });
  if (!entered) throw new Error("Nothing can be shown without an API key.");
  sessionStorage.setItem(ITEM, input.value.trim());
  showKeyState();
}
