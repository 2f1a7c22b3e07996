// The API key: taken from the link that the service prints, or else asked for. It is kept until the tab closes.

import { h } from "./dom.js";
import { links } from "./links.js";
import { notice } from "./widgets/cards.js";
import { dialog, field } from "./widgets/controls.js";

const ITEM = `gbmixed-key:${location.pathname}`; // one host may have several services, each with its keys

let asking = null;

export const storedKey = () => sessionStorage.getItem(ITEM);

/** Moves the key of a sign-in link out of the address, so that it is not bookmarked or copied. */
export function signInFromLink() {
  const key = new URLSearchParams(location.hash.slice("#".length)).get("key");
  if (key) {
    sessionStorage.setItem(ITEM, key);
    history.replaceState(null, "", links.models);
    document.querySelector("dialog[open]")?.close();
  }
  showKeyState();
}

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

function showKeyState() {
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
        "Whoever runs the service gets one from the command “gbmixed key”. It is kept until you close this tab.",
      ),
    ],
    confirm: "Continue",
  });
  if (!entered) throw new Error("Nothing can be shown without an API key.");
  sessionStorage.setItem(ITEM, input.value.trim());
  showKeyState();
}
