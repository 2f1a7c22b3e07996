// Every call to the service. The API says "cluster" and "observation" for our "patient" and "visit".

import { askForKey, storedKey } from "./key.js";

/** The probability of a forecast's interval, and of an effect's until the user picks another. */
export const LEVEL = 0.9;

const ROOT = new URL("../", import.meta.url); // relative, so that a gateway may add a path prefix

class ApiError extends Error {
  constructor({ status, detail, errors, findings, isUnanswered = false }) {
    super(detail);
    this.status = status;
    this.isUnanswered = isUnanswered;
    this.errors = errors ?? []; // each has a `pointer`, a `detail`, and any `row` and `column`
    this.questions = findings ?? [];
  }
}

/** For `.catch`, where a 404 is an answer and not a failure. */
export function nullIfAbsent(error) {
  if (error.status === 404) return null;
  throw error;
}

export function preview(file, spec) {
  return call("POST", ["preview"], { form: { file, spec: JSON.stringify(spec) } });
}

export function createModel(file, spec) {
  return change("POST", ["models"], { form: { file, spec: JSON.stringify(spec) } });
}

export const access = () => call("GET", ["access"]);
export const listModels = (query) => call("GET", ["models"], { query });
export const getModel = (name) => call("GET", ["models", name]);
export const deleteModel = (model) => change("DELETE", ["models", model.name]);
export const retrain = (model, answers) =>
  change("POST", ["models", model.name, "retrain"], { json: answers });
export const cancelTraining = (model) => change("POST", ["models", model.name, "cancel"]);

export function activate(model, version) {
  return change("PATCH", ["models", model.name], { json: { active_version: version } });
}

/** Without a `file`, it scores the visits that were posted since training. */
export function evaluate(model, spec, file) {
  const whole = { marker: model.marker, ...spec };
  const body = file ? { form: { file, spec: JSON.stringify(whole) } } : { json: whole };
  return call("POST", ["models", model.name, "evaluate"], body);
}

export const summary = (model, level = LEVEL) => read(model, ["summary"], { level });
export const trace = (model) => read(model, ["trace"]);
export const importance = (model, component) => read(model, ["importance"], { component });
export const dependence = (model, query) => read(model, ["partial-dependence"], query);
export const averageEffect = (model, query) => read(model, ["average-effect"], query);
export const groupEffects = (model, column, query) => read(model, ["groups", column], query);
export const listClusters = (model, query) => read(model, ["clusters"], { ...query, include_latest: true });
export const listIds = async (model, query) =>
  (await read(model, ["clusters"], query)).items.map(({ cluster }) => cluster);

/** The id goes in the query, since browsers and gateways rewrite a path that holds `..` or `//`. */
export const getCluster = (model, id) => read(model, ["cluster"], { id });
export const eraseCluster = (model, id) =>
  change("DELETE", ["models", model.name, "cluster"], { query: { id } });

export const predict = (model, rows) => score("predict", model, { rows });
export const forecast = (model, rows, question) => score("forecast", model, { rows, ...question });
export const explain = (model, rows, question) =>
  score("explain", model, { rows, ...question, level: undefined });
export const risk = (model, rows, question) => score("risk", model, { rows, ...question, marker: null });

/** A row needs only the patient and the time. */
export function effects(model, rows, question) {
  return score("ite", model, { rows, carry_forward: true, ...question });
}

/** `crypto.randomUUID` would need HTTPS. */
export const randomKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

/** Sent twice with the same `idempotencyKey`, the row is stored once. */
export function addObservation(model, row, idempotencyKey, answers) {
  const headers = { "Idempotency-Key": idempotencyKey };
  const json = { model: model.name, rows: [row], ...answers };
  return change("POST", ["blup"], { json, headers }, "Send it again: it will not be stored twice.");
}

export function withdrawObservation(model, id) {
  return change("DELETE", ["models", model.name, "observations", id]);
}

/** Where no answer comes, or only a gateway's, nobody can tell whether the service acted. */
async function change(method, path, request, remedy = "Reload the page to see.") {
  try {
    return await call(method, path, request);
  } catch (error) {
    if (error.isUnanswered) error.message += ` The change may have been made all the same. ${remedy}`;
    throw error;
  }
}

// These two name the version, so that a retraining which ends meanwhile cannot mix two fits on one page.
// They name the marker too, if the model is a view of one.

function read(model, path, query) {
  const about = { version: model.active_version, ...(model.marker && { marker: model.marker }) };
  return call("GET", ["models", model.name, ...path], { query: { ...query, ...about } });
}

function score(route, model, fields) {
  const json = {
    model: model.name,
    version: model.active_version,
    marker: model.marker,
    level: LEVEL,
    ...fields,
  };
  return call("POST", [route], { json });
}

async function call(method, path, request = {}) {
  const key = storedKey();
  const response = await send(method, path, request, key);
  if (response.status === 401) {
    await askForKey({ refused: key });
    return call(method, path, request);
  }
  if (!response.ok) throw new ApiError(await problemIn(response));
  return response.status === 204 ? null : response.json().catch(() => noAnswer());
}

function noAnswer(remedy = "Check the connection.") {
  throw new ApiError({ detail: `No answer came from the service. ${remedy}`, isUnanswered: true });
}

async function send(method, path, { query, json, form, headers }, key) {
  const url = new URL(path.map(encodeURIComponent).join("/"), ROOT);
  url.search = new URLSearchParams(Object.entries(query ?? {}).filter(([, value]) => value != null));
  headers = new Headers(headers);
  if (key) headers.set("Authorization", `Bearer ${key}`);
  if (json) headers.set("Content-Type", "application/json");
  const body = form ? formData(form) : JSON.stringify(json);
  // Browsers also refuse to send a file that was saved again after it was chosen.
  const remedy = form && "If the file has changed, choose it again.";
  return fetch(url, { method, headers, body, cache: "no-store" }).catch(() => noAnswer(remedy));
}

function formData(parts) {
  const data = new FormData();
  for (const [name, value] of Object.entries(parts)) data.set(name, value);
  return data;
}

/** The service's errors are problem documents, but a gateway's may be anything. */
async function problemIn(response) {
  const { status, statusText } = response;
  const problem = await response.json().catch(() => null);
  if (problem?.detail) return problem;
  return {
    status,
    detail: `A gateway answered ${status} ${statusText}`.trim() + ".",
    isUnanswered: status >= 500,
  };
}
