import { h } from "../dom.js";
import { whole } from "../format.js";
import { region } from "./region.js";

/**
 * `columns` are `{ title, cell: (item) => content, numeric }`. Those that are false are left out.
 * `remark(item)` may give something to put beneath the item's row.
 */
export function table(label, columns, items, remark) {
  columns = columns.filter(Boolean);
  const selector = (tag, column) => (column.numeric ? `${tag}.numeric` : tag);
  const titles = columns.map((column) => h(selector("th", column), { scope: "col" }, column.title));
  const row = (item) => {
    const cells = columns.map((column) => h(selector("td", column), column.cell(item)));
    const text = remark?.(item);
    return [h("tr", cells), text && h("tr.remark", h("td", { colspan: cells.length }, text))];
  };
  const body = h("table", { "aria-label": label }, h("thead", h("tr", titles)), h("tbody", items.map(row)));
  return h("div.scroller", body);
}

/** A last column of buttons, which stays in view when a wide table scrolls. */
export function actionColumn(cell) {
  return { title: h("span.unseen", "Action"), numeric: true, cell };
}

/** A long list, a page at a time. `load({ offset, limit })` gives `{ items, total }`, as the API does. */
export function paged({ limit, load, show }) {
  let offset = 0;
  return region(async (element) => {
    const { items, total } = await load({ offset, limit });
    const step = (name, to) => {
      const onclick = () => {
        offset = to;
        element.refresh();
      };
      return h("button", { type: "button", name, onclick, disabled: to < 0 || to >= total }, name);
    };
    const place = h("span.muted", `${whole(offset + 1)}–${whole(offset + items.length)} of ${whole(total)}`);
    const pager = h("div.row.end", place, step("Previous", offset - limit), step("Next", offset + limit));
    return [show(items), total > limit && pager];
  });
}

/** The `load` of a list that is already here. */
export function slicesOf(items) {
  return ({ offset, limit }) => ({ items: items.slice(offset, offset + limit), total: items.length });
}
