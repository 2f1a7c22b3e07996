import { h } from "../dom.js";

/** A modal question. Resolves to true if it is confirmed, and to false on Cancel or Escape. */
export function dialog({ title, content, confirm, destructive = false }) {
  const cancel = h(
    "button",
    { type: "button", autofocus: destructive, onclick: () => box.close() },
    "Cancel",
  );
  const accept = h(destructive ? "button.destructive" : "button.primary", { value: "yes" }, confirm);
  const body = h(
    "form.stack",
    { method: "dialog" },
    h("h2", title),
    content,
    h("div.row.end", cancel, accept),
  );
  const box = h("dialog", { "aria-label": title }, body);
  document.body.append(box);
  box.showModal();
  return new Promise((resolve) => {
    box.addEventListener("close", () => {
      box.remove();
      resolve(box.returnValue === "yes");
    });
  });
}
