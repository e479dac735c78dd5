// Keeps one answer about the past up to date, at its own pace, so that a slow one never holds up the live values.

import { Refusal } from "./api.js";

const TIMEOUT_MS = 50_000;
const RETRY_MS = 3000;

/**
 * @template T
 * @typedef {object} Question
 * @property {string} subject Whom it is about. An answer about another is dropped at once.
 * @property {string} [detail] What else is asked. Until the answer is there, the one before stays.
 * @property {(signal: AbortSignal) => Promise<T>} ask
 * @property {(answer: T) => number} freshForS
 */

/** @template T */
export class Feed {
  /** @type {T | undefined} */
  answer;
  /** Whether `answer` is to the question that was put last. */
  isCurrent = false;
  /**
   * Why the last request failed.
   * @type {string | undefined}
   */
  problem;

  #onChange;
  #subject = "";
  /** @type {string | undefined} */
  #detail;
  #request = new AbortController();
  #dueMs = 0;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  /**
   * Asks if the question is new or its answer is due. Call it often.
   * @param {Question<T>} question
   */
  follow(question) {
    if (question.subject !== this.#subject) this.answer = undefined;
    const isNew = question.subject !== this.#subject || question.detail !== this.#detail;
    if (isNew || performance.now() >= this.#dueMs) this.#ask(question);
    if (!isNew) return;
    this.#subject = question.subject;
    this.#detail = question.detail;
    this.isCurrent = false;
    this.problem = undefined;
    this.#onChange();
  }

  /** @param {Question<T>} question */
  async #ask({ ask, freshForS }) {
    this.#request.abort();
    const own = (this.#request = new AbortController());
    this.#dueMs = Infinity;
    const deadline = setTimeout(() => own.abort(), TIMEOUT_MS);
    try {
      const answer = await ask(own.signal);
      if (own !== this.#request) return;
      this.answer = answer;
      this.isCurrent = true;
      this.problem = undefined;
      this.#dueMs = performance.now() + freshForS(answer) * 1000;
    } catch (error) {
      if (own !== this.#request) return;
      this.problem = error instanceof Refusal ? error.message : "packwatch is busy or not answering";
      this.#dueMs = performance.now() + RETRY_MS;
    } finally {
      clearTimeout(deadline);
    }
    this.#onChange();
  }
}
