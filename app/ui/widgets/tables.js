import { h } from "../dom.js";
import { whole } from "../format.js";
import { currentPlace, keepInPlace } from "../links.js";
import { debounced } from "./controls.js";
import { region } from "./region.js";

/**
 * `columns` are `{ title, cell: (item) => content, numeric, minor }`. Those that are false are left out, and
 * so are the `minor` ones on a phone.
 * `remark(item)` may give something to put beneath the item's row.
 */
export function table(label, columns, items, remark) {
  columns = columns.filter(Boolean);
  const selector = (tag, { numeric, minor }) => tag + (numeric ? ".numeric" : "") + (minor ? ".minor" : "");
  const titles = columns.map((column) =>
    h(selector("th", column), { scope: "col", "aria-sort": column.sorted }, column.title),
  );
  const row = (item) => {
    const cells = columns.map((column) => h(selector("td", column), column.cell(item)));
    const text = remark?.(item);
    return [h("tr", cells), text && h("tr.remark", h("td", { colspan: cells.length }, text))];
  };
  const body = h("table", { "aria-label": label }, h("thead", h("tr", titles)), h("tbody", items.map(row)));
  return h("div.scroller", body);
}

export const numeric = (title, cell, { minor } = {}) => ({ title, cell, minor, numeric: true });

/** A last column of buttons, which stays in view when a wide table scrolls. */
export function actionColumn(cell) {
  return { title: h("span.visually-hidden", "Action"), numeric: true, cell };
}

/**
 * A column whose title is a button. An order is `{ by, descending }`. The button gives `onsort` the column's
 * `own` order or, if the `current` one is by this column, its reverse.
 */
export function sortable(column, own, current, onsort) {
  const isCurrent = own.by === current.by;
  const onclick = () => onsort(isCurrent ? { ...own, descending: !current.descending } : own);
  return {
    ...column,
    title: h("button.link.sort", { type: "button", name: `sort-${own.by}`, onclick }, column.title),
    sorted: isCurrent && (current.descending ? "descending" : "ascending"),
  };
}

/**
 * A long list, a page at a time. `load({ offset, limit })` gives `{ items, total }`, as the API does, and
 * `show(items, answer)` draws them. `element.restart()` loads the first page again.
 * `element.search(text)` does so after a pause in typing, and from then on `load` is also given that text.
 * With `inPlace`, the address keeps the `page` and the `search`.
 */
export function paged({ limit, load, show, inPlace = false }) {
  const place = inPlace ? currentPlace() : {};
  let offset = limit * Math.max(0, Number.parseInt(place.page) - 1 || 0);
  let sought = place.search ?? "";
  const list = region(async function render(element) {
    if (inPlace && element.isConnected)
      keepInPlace({ page: offset > 0 ? offset / limit + 1 : null, search: sought || null });
    const answer = await load({ offset, limit }, sought);
    const { items, total } = answer;
    if (offset > 0 && offset >= total) {
      offset = limit * Math.max(0, Math.ceil(total / limit) - 1); // the list has shrunk
      return render(element);
    }
    const step = (name, to) => {
      const onclick = () => {
        offset = to;
        element.refresh();
      };
      return h("button", { type: "button", name, onclick, disabled: to < 0 || to >= total }, name);
    };
    const range = h("span.muted", `${whole(offset + 1)}–${whole(offset + items.length)} of ${whole(total)}`);
    const pager = h("div.row.end", range, step("Previous", offset - limit), step("Next", offset + limit));
    return [show(items, answer), total > limit && pager];
  });
  list.restart = () => {
    offset = 0;
    list.refresh();
  };
  list.search = debounced((text) => {
    sought = text;
    list.restart();
  });
  return list;
}

/** The `load` of a list that is already here. */
export function slicesOf(items) {
  return ({ offset, limit }) => ({ items: items.slice(offset, offset + limit), total: items.length });
}
