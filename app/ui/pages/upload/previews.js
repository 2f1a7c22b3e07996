// Keeping a draft's previews in step with what the user says.

import * as api from "../../api.js";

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
    const { draft } = this;
    const described = (more) =>
      this.#latest(() => {
        draft.reconcile();
        return { ...draft.description(), ...more() };
      });
    // Each step needs the answer before it. A step that adds nothing is not sent again.
    const open = { family: null, levels: null, bounds: null };
    const outcome = () => draft.outcome.description({ isPreview: true });
    draft.preview = await described(() => open);
    if (draft.formatOptions.long) draft.roles.target = draft.preview.target ?? draft.roles.target; // one test
    draft.outcome.learnFrom(draft.preview, draft.roles.target);
    draft.preview = draft.defaults = await described(outcome);
    if (!draft.defaults.features) return;
    draft.preview = await described(() => ({ ...outcome(), ...draft.featureLists() }));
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
