// What the user has said about a file so far, and the `spec` for POST /models that follows from it.

import { columnNamed, ROLES } from "../../clinic/columns.js";
import { OutcomeDraft } from "./outcome-draft.js";
import { UNINFORMATIVE } from "./wording.js";

const ANSWERABLE = [
  ...["formatOptions", "where", "wide", "typedWide", "numberedWithin", "groups"],
  ...["givenStart", "ticks", "baselines", "confirmed", "markers", "event", "roles"],
];

export const BASELINE_WORDS = "baseline|base|bl|pre";
const BASELINE = new RegExp(`(?:^|[ ._-])(?:${BASELINE_WORDS})$`, "i");

export class Draft {
  asSaved = null; // the preview of the file alone
  preview = null; // and with all that the user has said
  formatOptions = {}; // those of the API's `read_options` that settle how cells are written
  where = {};
  wide = null; // { target, time, times: { column: time } }
  typedWide = null; // the same, as it stands in its form
  times = {};
  typedTimes = {};
  roles = {}; // a column's name for each role; "" once the user has chosen none
  outcome = new OutcomeDraft();
  numberedWithin = []; // columns that identify a patient together with the id
  groups = []; // columns with a random intercept of their own, such as the site
  markers = {}; // each one's options, by its column
  event = { time: "", status: "", censored: null };
  control = ""; // the arm, or "" to choose it on the Effects page
  givenStart = null; // of treatment: a value of the time, or a column's name; "" once the user has cleared it
  confirmed = []; // the codes of questions whose answer was that the data are right
  answers = []; // { question, choice, before }, so that each can be undone
  defaults = null; // the preview with the features left open
  baselines = []; // features that the user has said to count by their first value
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
    // Under `long` a test is a column too, which no preview may have shown yet.
    const isTest = (name) => this.formatOptions.long && (name === this.roles.target || name in this.markers);
    const inFile = (name) => columnNamed(this.asSaved, name) || isTest(name);
    if (this.wide && !Object.keys(this.wide.times).every(inFile)) this.wide = null;
    const isLong = (name) => inFile(name) && !Object.hasOwn(this.wide?.times ?? {}, name);
    this.where = Object.fromEntries(Object.entries(this.where).filter(([name]) => isLong(name)));
    this.numberedWithin = this.numberedWithin.filter((name) => isLong(name) && name !== this.roles.cluster);
    this.groups = this.groups.filter(isLong);
    this.markers = Object.fromEntries(Object.entries(this.markers).filter(([name]) => isLong(name)));
    for (const part of ["time", "status"]) if (!isLong(this.event[part])) this.event[part] = "";
    this.categorical = new Set([...this.categorical].filter(isLong));

    const made = this.wide ? { target: this.wide.target, time: this.wide.time } : {};
    for (const [role, { usualName, suits, family }] of Object.entries(ROLES)) {
      const chosen = this.roles[role];
      const isRowNumber = role === "cluster" && this.wide && chosen === this.rowNumberName;
      if (made[role]) this.assign(role, made[role]);
      else if (family && family !== this.outcome.family) this.assign(role, "");
      else if (chosen !== "" && !isLong(chosen) && !isRowNumber) {
        const isUsual = (column) => suits(column) && usualName?.test(column.name);
        const isFree = ({ name }) =>
          isLong(name) && !this.roleOf(name) && !this.isGroup(name) && !this.recordedAs(name);
        const usual = this.asSaved.columns.filter(isFree).filter(isUsual);
        this.assign(role, usual.length === 1 ? usual[0].name : undefined); // of two, neither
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
    delete this.markers[name];
    for (const part of ["time", "status"]) if (this.event[part] === name) this.event[part] = "";
    if (this.roles.target !== before.target) this.outcome = new OutcomeDraft();
    if (name && name !== before[role]) this.#forgetConfirmations();
    if (this.roles.treatment !== before.treatment) this.control = "";
    if (this.roles.time !== before.time) this.times = {};
    const isTaken = name && name === this.givenStart;
    if (this.roles.time !== before.time || !this.roles.treatment || isTaken) this.givenStart = null;
  }

  /** By default, treatment starts after a visit that the file itself calls the baseline. */
  get start() {
    if (!this.roles.treatment || !this.roles.time) return "";
    const names = columnNamed(this.asSaved, this.roles.time)?.levels ?? [];
    const visits = this.wide ? Object.entries(this.wide.times) : names.map((name) => [name, name]);
    return this.givenStart ?? String(visits.find(([name]) => BASELINE.test(name))?.[1] ?? "");
  }

  /** They were for other roles. Those that concern the file itself stay. */
  #forgetConfirmations() {
    const isOfFile = (code) => this.asSaved.findings.some((finding) => finding.code === code);
    this.confirmed = this.confirmed.filter(isOfFile);
    this.answers = [];
  }

  /** Takes the fields that a finding's choice sets. */
  choose(question, choice) {
    const { read_options: { where, wide, times, ...format } = {}, ...set } = choice.set;
    const before = structuredClone(Object.fromEntries(ANSWERABLE.map((name) => [name, this[name]])));
    if (question.kind === "question") this.answers.push({ question, choice, before });
    Object.assign(this.formatOptions, format);
    for (const [name, values] of Object.entries(where ?? {})) this.where[name] = [values].flat();
    if (wide) this.wide = this.typedWide = { ...this.wide, times: wide };
    if (set.cluster) this.numberedWithin = set.cluster.slice(0, -1);
    if (Array.isArray(set.markers)) this.markers = Object.fromEntries(set.markers.map((name) => [name, {}]));
    else this.markers = set.markers ?? this.markers;
    this.event = set.event ?? this.event;
    if ("groups" in set) this.groups = set.groups ?? [];
    if ("treatment_start" in set) this.givenStart = String(set.treatment_start ?? "");
    if (set.features) this.ticks.set(question.column, false);
    else this.baselines = set.baseline_features ?? this.baselines;
    this.confirmed = set.confirmed ?? this.confirmed;
    this.outcome.chosen = set.trials ? "successes" : (set.family ?? this.outcome.chosen);
    if (set.trials) Object.assign(this.roles, { trials: set.trials, exposure: "" });
    this.outcome.bounds = set.bounds ?? this.outcome.bounds;
  }

  /** The later answers go too, since they may have followed from it. */
  undo(answer) {
    Object.assign(this, answer.before);
    if (answer.choice.set.trials) this.outcome.chosen = "count";
    this.answers.length = this.answers.indexOf(answer);
  }

  /** Those that training waits for. A cell that cannot be read is shown beside its column instead. */
  get questions() {
    return this.preview.findings.filter(({ kind, code }) => kind === "question" && code !== "refused");
  }

  roleOf(name) {
    return Object.keys(this.roles).find((role) => this.roles[role] === name);
  }

  isGroup(name) {
    return this.groups.includes(name);
  }

  /** "markers" or "event", for a column that is recorded beside the target. */
  recordedAs(name) {
    if (Object.hasOwn(this.markers, name)) return "markers";
    return [this.event.time, this.event.status].includes(name) ? "event" : undefined;
  }

  /** A part of the patient's id may be one, as where patients are numbered within each site. */
  mayBeGroup({ name, n_distinct }) {
    return (
      n_distinct > 1 &&
      !this.roleOf(name) &&
      !this.isGroup(name) &&
      !this.recordedAs(name) &&
      name !== this.start
    );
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
    return this.isGroup(name) ? "groups" : this.recordedAs(name);
  }

  /** Why the service finds a column better left out, if it does. */
  objection({ name, problem, uninformative }) {
    if (problem) return problem;
    if (name === this.start || this.isGroup(name) || this.recordedAs(name)) return null;
    if (uninformative === "unique_to_cluster" && this.roleOf(name)) return null;
    return UNINFORMATIVE[uninformative] ?? null;
  }

  isFeature(column) {
    const role = this.useOf(column.name);
    if (role) return role === "time" || role === "treatment";
    return this.ticks.get(column.name) ?? (!this.objection(column) && this.#isDefault(column));
  }

  #isDefault({ name }) {
    return this.defaults?.features?.includes(name) ?? true;
  }

  /** A listed column is used as given. So they are listed only if the ticks differ from the service's own. */
  featureLists() {
    const free = this.preview.columns.filter(({ name }) => !this.useOf(name));
    const isAsDefault = (column) => !column.problem && this.isFeature(column) === this.#isDefault(column);
    if (free.every(isAsDefault)) return {};
    const features = this.preview.columns.filter((column) => this.isFeature(column)).map(({ name }) => name);
    const isUsed = (name) => features.includes(name);
    return {
      features,
      baseline_features: this.defaults?.baseline_features?.filter(isUsed) ?? null,
      categorical: this.description().categorical.filter(isUsed),
    };
  }

  /** What the service needs to check the table, with the features and the kind of outcome left open. */
  description() {
    const { target, cluster, time, treatment, exposure, trials, weight } = this.roles;
    const unlessEmpty = (object) => (Object.keys(object).length > 0 ? object : null);
    return {
      target: target || null,
      cluster:
        cluster && this.numberedWithin.length > 0 ? [...this.numberedWithin, cluster] : cluster || null,
      groups: this.groups.length > 0 ? this.groups : null,
      time: time || null,
      markers: unlessEmpty(this.markers),
      event: time && this.event.time && this.event.status ? this.event : null,
      treatment: treatment || null,
      treatment_start: this.start || null,
      baseline_features: time && this.baselines.length > 0 ? this.baselines : null,
      confirmed: this.confirmed,
      params: { variant: this.variant },
      exposure: exposure || null,
      trials: trials || null,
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
    const description = this.description();
    const { treatment } = description;
    return {
      ...description,
      ...this.outcome.description({ isPreview: false }),
      name: this.name,
      note: this.note.trim() || null,
      ...this.featureLists(),
      ...(treatment && { ...this.#arms(), random_slopes: this.personalEffect ? [treatment] : null }),
      transform: this.log && this.outcome.family === "gaussian" ? "log" : "none",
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
