// What the user has said about a file so far, and the `spec` for POST /models that follows from it.

import * as api from "../../api.js";
import { columnNamed, ROLES } from "../../clinic/columns.js";
import { levelNumber } from "../../clinic/families/levels.js";
import { UNINFORMATIVE } from "./wording.js";

export class Draft {
  asSaved = null; // the preview of the file alone
  preview = null; // and with all that the user has said
  formatOptions = {}; // those of the API's `read_options` that settle how cells are written
  where = {};
  wide = null; // { target, time, times: { column: time } }
  times = {};
  roles = {}; // a column's name for each role; "" once the user has chosen none
  outcome = new OutcomeDraft();
  numberedWithin = []; // columns that identify a patient together with the id
  groups = []; // columns with a random intercept of their own, such as the site
  showsGroups = false;
  control = ""; // the arm, or "" to choose it on the Effects page
  start = ""; // of treatment: a value of the time, or a column's name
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

  /** Forgets what was said of columns that the file no longer has, and fills the roles that are open. */
  reconcile() {
    const inFile = (name) => columnNamed(this.asSaved, name);
    if (this.wide && !Object.keys(this.wide.times).every(inFile)) this.wide = null;
    const isLong = (name) => inFile(name) && !Object.hasOwn(this.wide?.times ?? {}, name);
    this.where = Object.fromEntries(Object.entries(this.where).filter(([name]) => isLong(name)));
    this.numberedWithin = this.numberedWithin.filter((name) => isLong(name) && name !== this.roles.cluster);
    this.groups = this.groups.filter(isLong);
    this.categorical = new Set([...this.categorical].filter(isLong));

    const made = this.wide ? { target: this.wide.target, time: this.wide.time } : {};
    for (const [role, { usualName, suits, family }] of Object.entries(ROLES)) {
      const chosen = this.roles[role];
      const isRowNumber = role === "cluster" && this.wide && chosen === this.rowNumberName;
      if (made[role]) this.assign(role, made[role]);
      else if (family && family !== this.outcome.family) this.assign(role, "");
      else if (chosen !== "" && !isLong(chosen) && !isRowNumber) {
        const isUsual = (column) => suits(column) && usualName?.test(column.name);
        const isFree = ({ name }) => isLong(name) && !this.roleOf(name) && !this.isGroup(name);
        this.assign(role, this.asSaved.columns.filter(isFree).find(isUsual)?.name);
      }
    }
  }

  /** The name under which the service numbers a wide file's rows: any that the file lacks. */
  get rowNumberName() {
    const taken = new Set(this.asSaved.columns.map(({ name }) => name.toLowerCase()));
    let name = "patient";
    while (taken.has(name)) name += "_row";
    return name;
  }

  candidates(role) {
    return this.preview.columns.filter(
      (column) => ROLES[role].suits(column) || column.name === this.roles[role],
    );
  }

  /** A column has one role at most, so it gives up any other. */
  assign(role, name) {
    const before = { ...this.roles };
    if (name && this.roleOf(name)) this.roles[this.roleOf(name)] = "";
    this.roles[role] = name;
    this.groups = this.groups.filter((group) => group !== name);
    if (this.roles.target !== before.target) this.outcome = new OutcomeDraft();
    if (this.roles.treatment !== before.treatment) this.control = "";
    if (this.roles.time !== before.time) this.times = {};
    if (this.roles.time !== before.time || !this.roles.treatment || name === this.start) this.start = "";
  }

  roleOf(name) {
    return Object.keys(this.roles).find((role) => this.roles[role] === name);
  }

  isGroup(name) {
    return this.groups.includes(name);
  }

  /** A part of the patient's id may be one, as where patients are numbered within each site. */
  mayBeGroup({ name, n_distinct }) {
    return n_distinct > 1 && !this.roleOf(name) && !this.isGroup(name) && name !== this.start;
  }

  /** An empty `name` removes the group at that place. */
  setGroup(place, name) {
    this.groups = [...new Set(this.groups.toSpliced(place, 1, name))].filter(Boolean);
  }

  /** The role, counting the start of treatment, groups, and every column that is part of the patient's id. */
  useOf(name) {
    if (name === this.start && !this.roleOf(name)) return "treatment_start";
    if (this.roleOf(name)) return this.roleOf(name);
    if (this.numberedWithin.includes(name)) return "cluster";
    return this.isGroup(name) ? "groups" : undefined;
  }

  /** Why the service finds a column better left out, if it does. */
  objection({ name, problem, uninformative }) {
    if (problem) return problem;
    if (name === this.start || this.isGroup(name)) return null;
    if (uninformative === "unique_to_cluster" && this.roleOf(name)) return null;
    return UNINFORMATIVE[uninformative] ?? null;
  }

  isFeature(column) {
    const role = this.useOf(column.name);
    if (role) return role === "time" || role === "treatment";
    const byDefault = !this.objection(column) && (this.preview.features?.includes(column.name) ?? true);
    return this.ticks.get(column.name) ?? byDefault;
  }

  /** What the service needs to check the table. It leaves `features` open, to learn the default ones. */
  description() {
    const { target, cluster, time, treatment, exposure, weight } = this.roles;
    const unlessEmpty = (object) => (Object.keys(object).length > 0 ? object : null);
    return {
      target: target || null,
      cluster:
        cluster && this.numberedWithin.length > 0 ? [...this.numberedWithin, cluster] : cluster || null,
      groups: this.groups.length > 0 ? this.groups : null,
      time: time || null,
      treatment: treatment || null,
      treatment_start: this.start || null,
      ...this.outcome.description({ isPreview: true }),
      exposure: exposure || null,
      weight: weight || null,
      categorical: [...this.categorical].filter((name) => !this.useOf(name)),
      read_options: {
        ...this.formatOptions,
        where: unlessEmpty(this.where),
        wide: this.wide?.times ?? null,
        times: unlessEmpty(this.times),
      },
    };
  }

  spec() {
    const features = this.preview.columns.filter((column) => this.isFeature(column)).map(({ name }) => name);
    const description = this.description();
    const { treatment } = description;
    return {
      ...description,
      ...this.outcome.description({ isPreview: false }),
      name: this.name,
      note: this.note.trim() || null,
      features,
      categorical: description.categorical.filter((name) => features.includes(name)),
      ...(treatment && { ...this.#arms(), random_slopes: this.personalEffect ? [treatment] : null }),
      transform: this.log && description.family === "gaussian" ? "log" : "none",
      params: { variant: this.variant },
    };
  }

  /** Of two arms, the one that is not the control is the treated one. */
  #arms() {
    const { levels } = columnNamed(this.preview, this.roles.treatment);
    if (!levels?.includes(this.control)) return {};
    const others = levels.filter((level) => level !== this.control);
    return { control: this.control, treated: others.length === 1 ? others[0] : null };
  }
}

// What the user has said about the kind of outcome, and what the page takes it to be until then.

/** It is for one target. Another target gets a new one. */
class OutcomeDraft {
  column = null; // the target's preview
  suggested = null; // the family that the service thinks it looks like
  chosen = null; // and the one that the user picked
  order = []; // the levels that the user has placed, by rank
  bounds = [null, null];

  learnFrom({ columns, suggested_family }, target) {
    this.column = columns.find(({ name }) => name === target) ?? null;
    this.suggested = suggested_family;
    const isStale = this.order.some((level) => level !== undefined && !this.values.includes(level));
    if (isStale || this.order.length !== this.values.length) this.order = [];
  }

  /** Two values can only be binary, and words only grades. A count or a numbered grade is the user's call. */
  get family() {
    const isPlain = this.suggested === "binary" || (this.suggested === "ordinal" && this.isText);
    return this.chosen ?? (isPlain ? this.suggested : "gaussian");
  }

  get hasLevels() {
    return ["binary", "ordinal"].includes(this.family);
  }

  /** The target's distinct values, if they are few. */
  get values() {
    return this.column?.levels ?? [];
  }

  /** Whether the values have no order of their own. */
  get isText() {
    return this.column?.kind === "category" && this.values.map(levelNumber).some(Number.isNaN);
  }

  /** Lowest first, or null while the user has yet to place them all. */
  get levels() {
    const isComplete = this.values.length > 0 && this.values.every((level) => this.order.includes(level));
    return isComplete ? this.order : null;
  }

  /** A level has one rank, so it leaves any other. The last one that is open needs no choosing. */
  place(level, rank) {
    const order = this.values.map((_, at) => (this.order[at] === level ? undefined : this.order[at]));
    order[rank] = level;
    const unplaced = this.values.filter((value) => !order.includes(value));
    if (unplaced.length === 1) order[order.indexOf(undefined)] = unplaced[0];
    this.order = order;
  }

  /** The API's fields. A preview's findings hold for any order of the levels, so it need not wait for one. */
  description({ isPreview }) {
    const { family, bounds } = this;
    const levels = isPreview && this.isText ? this.values : this.levels;
    return {
      family,
      levels: this.hasLevels ? levels : null,
      bounds: family === "gaussian" && bounds.some((end) => end !== null) ? bounds : null,
    };
  }
}

// Keeping a draft's previews in step with what the user says.

/** The service stores nothing of a preview, so each new description sends the file again, but only once. */
export class Previews {
  #answers = new Map();

  constructor(file, draft) {
    this.file = file;
    this.draft = draft;
  }

  /** Sets `draft.asSaved`. It fails if the file cannot be read at all. */
  async readFile() {
    this.draft.asSaved = await this.#latest(() => ({ read_options: this.draft.formatOptions }));
    this.draft.preview ??= this.draft.asSaved;
  }

  /** Sets `draft.preview`. It fails if the description does not fit the file. */
  async check() {
    await this.readFile();
    await this.#describe();
    await this.#describe(); // with the family that the first answer suggested, if that is another
  }

  async #describe() {
    const { draft } = this;
    draft.preview = await this.#latest(() => {
      draft.reconcile();
      return draft.description();
    });
    draft.outcome.learnFrom(draft.preview, draft.roles.target);
  }

  async #latest(spec) {
    const asked = JSON.stringify(spec());
    if (!this.#answers.has(asked)) this.#answers.set(asked, api.preview(this.file, JSON.parse(asked)));
    try {
      const answer = await this.#answers.get(asked);
      return asked === JSON.stringify(spec()) ? answer : this.#latest(spec); // the user may have chosen again
    } catch (error) {
      this.#answers.delete(asked);
      throw error;
    }
  }
}
