// What a user of openapi-typescript and openapi-fetch would write, with no cast. It prints what it got.
// test_typescript.py writes the two modules that it imports.

import createClient from "openapi-fetch";
import type { components, paths } from "./gbmixed.mjs";
import { baseUrl, description, parquet, rows, visit } from "./inputs.mjs";

const client = createClient<paths>({ baseUrl, headers: { Authorization: "Bearer admin-key" } });

async function accepted<T>(call: Promise<{ data?: T; error?: { detail: string } }>): Promise<T> {
  const { data, error } = await call;
  if (data === undefined) throw new Error(error?.detail);
  return data;
}

async function statusAfterFit(name: string): Promise<string> {
  const params = { path: { name }, header: { Prefer: "wait=200" } };
  return (await accepted(client.GET("/models/{name}", { params }))).status;
}

const { target, cluster } = description;
const minimal = await accepted(
  client.POST("/models", { body: { target, cluster, data: rows, params: { variant: "lmm" } } }),
);

const model = "uploaded";
const spec: components["schemas"]["ModelSpec"] = {
  ...description,
  name: model,
  params: { variant: "lmm", serial: "none", n_jobs: 1 },
};
const form = new FormData();
form.set("spec", JSON.stringify(spec));
form.set("file", new Blob([new Uint8Array(parquet)]), "trial.parquet");
await accepted(client.POST("/models", { body: { spec, file: "trial.parquet" }, bodySerializer: () => form }));
const statuses = [await statusAfterFit(minimal.name), await statusAfterFit(model)];

const body = { model, rows: [visit] };
const { data, error } = await client.POST("/predict", { body });
if (error) throw new Error(error.detail);
const prediction: number = data.predictions[0].estimate;
const forecast: number = (await accepted(client.POST("/forecast", { body }))).forecasts[0].estimate;
const effect: number = (await accepted(client.POST("/ite", { body }))).effects[0].estimate;
const baseline: number = (await accepted(client.POST("/explain", { body }))).explanations[0].baseline;

const query = { level: 0.5, thresholds: [140, 160] };
const [withOptions] = (await accepted(client.POST("/predict", { body, params: { query } }))).predictions;

const csv: string = await accepted(
  client.POST("/predict", {
    params: { query: { model } },
    body: `${Object.keys(visit).join()}\n${Object.values(visit).join()}`,
    bodySerializer: (text) => text,
    headers: { "Content-Type": "text/csv", Accept: "text/csv" },
    parseAs: "text",
  }),
);

const id = "../a+b //7";
const update = await accepted(client.POST("/blup", { body: { model, rows: [{ ...visit, patient: id }] } }));
const intercept: number = update.clusters[0].effects["intercept"];
const params = { path: { name: model }, query: { id } };
const found: string = (await accepted(client.GET("/models/{name}/cluster", { params }))).cluster;
const erased: number = (await client.DELETE("/models/{name}/cluster", { params })).response.status;
const afterErasure = (await client.GET("/models/{name}/cluster", { params })).error?.status;

const scores = { prediction, forecast, effect, baseline, withOptions, csv, intercept };
console.log(JSON.stringify({ statuses, ...scores, found, erased, afterErasure }));

/** Never called. It shows that the types are not merely `any`. */
export async function mistakes() {
  // @ts-expect-error: the rows are required
  await client.POST("/predict", { body: { model } });
  // @ts-expect-error: there is no such field
  return data?.predictions[0].estimated;
}
