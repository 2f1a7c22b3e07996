// What the user has said about a file so far, and the `spec` for POST /models that follows from it.

import { ROLES } from "../../clinic/roles.js";
import { UNINFORMATIVE, inPageTerms } from "./wording.js";

export class Draft {
  preview = null;
  readOptions = {};
  roles = {}; // a column's name for each role; "" once the user has chosen none
  arms = {};
  ticks = new Map(); // whether to learn from a column, where the user has said
  categorical = new Set();
  personalEffect = false;
  log = false;
  variant = "grboost";
  note = "";

  constructor(fileName) {
    const stem = fileName
      .replace(/\..*/, "")
      .normalize("NFKD")
      .replace(/\p{Mark}/gu, "");
    this.name = (stem.toLowerCase().match(/[a-z0-9]+/g) ?? []).join("-").slice(0, 40);
  }

  /** Fills the roles that are open, and reopens those whose column a new preview no longer has. */
  suggestRoles() {
    for (const [role, { usualName }] of Object.entries(ROLES)) {
      const names = this.candidates(role).map(({ name }) => name);
      if (this.roles[role] !== "" && !names.includes(this.roles[role])) {
        this.assign(
          role,
          names.find((name) => usualName?.test(name) && !this.roleOf(name)),
        );
      }
    }
  }

  candidates(role) {
    return this.preview.columns.filter(ROLES[role].suits);
  }

  /** A column has one role at most, so it gives up any other. */
  assign(role, name) {
    const before = { ...this.roles };
    if (name && this.roleOf(name)) this.roles[this.roleOf(name)] = "";
    this.roles[role] = name;
    if (this.roles.treatment !== before.treatment) this.arms = {};
  }

  roleOf(name) {
    return Object.keys(this.roles).find((role) => this.roles[role] === name);
  }

  /** Why the service finds a column better left out, if it does. */
  objection({ name, problem, uninformative }) {
    if (problem && !this.categorical.has(name)) return inPageTerms(problem);
    if (uninformative === "unique_to_cluster" && this.roleOf(name)) return null;
    return UNINFORMATIVE[uninformative] ?? null;
  }

  isFeature(column) {
    const role = this.roleOf(column.name);
    if (role) return role === "time" || role === "treatment";
    return this.ticks.get(column.name) ?? !this.objection(column);
  }

  spec() {
    const features = this.preview.columns.filter((column) => this.isFeature(column)).map(({ name }) => name);
    const { target, cluster, time, treatment } = this.roles;
    return {
      name: this.name,
      note: this.note.trim() || null,
      target,
      cluster,
      time: time || null,
      features,
      categorical: features.filter((name) => this.categorical.has(name) && !this.roleOf(name)),
      ...(treatment && { treatment, ...this.arms, random_slopes: this.personalEffect ? [treatment] : null }),
      transform: this.log ? "log" : "none",
      params: { variant: this.variant },
      read_options: this.readOptions,
    };
  }
}
