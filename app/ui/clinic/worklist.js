// Patients with their forecasts, in the order that the service puts them.

import * as api from "../api.js";
import { outcomeOf } from "./outcome.js";
import { rewordClusters } from "./warnings.js";

/**
 * A `page`, `{ offset, limit }`, of the patients whose ids start with `prefix`, each forecast `span` after
 * their own latest visit. `order` is `{ by, descending }`, by "id", "forecast", "change" or "risk".
 */
export async function worklist(model, { prefix, span, threshold, order }, page) {
  // The service's risk is that of being above, which falls as that of being below rises.
  const isReversed = order.by === "risk" && threshold.side === "below";
  const query = { ...page, prefix, sort: order.descending === isReversed ? order.by : `-${order.by}` };
  // The service forecasts if it is given a horizon or a threshold. With no time, any threshold will do.
  if (model.description.time) query.horizon = span;
  else query.threshold = outcomeOf(model).levels?.[0].cell ?? 1;
  if (threshold.value !== null) query.threshold = threshold.value;
  const answer = await api.listClusters(model, query);
  return { ...answer, warnings: answer.warnings.map(rewordClusters) };
}
