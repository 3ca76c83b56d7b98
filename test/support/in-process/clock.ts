/** The time that an instance's in-process commands see. It runs like the real one until a test moves it. */
export class Clock {
  #ahead = 0;
  #stoppedAt?: { date: number; elapsed: number };
  timers = new Set<Timer>();

  /** As `Date.now()`. */
  now() {
    return (this.#stoppedAt?.date ?? Date.now()) + this.#ahead;
  }

  /** As `performance.now()`. */
  elapsed() {
    return (this.#stoppedAt?.elapsed ?? performance.now()) + this.#ahead;
  }

  /** Jumps ahead. Each timer that is then due fires once, soon: wait for its effect with `expect.poll`. */
  advance(ms: number) {
    this.#ahead += ms;
    for (const timer of [...this.timers].toSorted((a, b) => a.due - b.due)) timer.start(timer.due - ms);
  }

  /** Resolves once the timers that `advance` made due have been called. */
  async timersFired() {
    const until = performance.now();
    while ([...this.timers].some(({ due }) => due <= until)) await new Promise((done) => setTimeout(done, 1));
  }

  /** From now on the time moves only with `advance`. Timers still fire. */
  stop() {
    this.#stoppedAt ??= { date: Date.now(), elapsed: performance.now() };
  }
}

/** Node's `Timeout`, on a clock that can jump. */
class Timer {
  due = 0;
  #real?: NodeJS.Timeout;
  #keepsAlive = true;

  constructor(
    readonly owner: Timers,
    readonly fire: () => void,
    readonly ms: number,
    readonly repeats: boolean,
  ) {
    this.refresh();
  }

  start(due: number) {
    if (this.owner.ended) return;
    clearTimeout(this.#real);
    this.due = due;
    this.owner.running.add(this);
    this.owner.clock.timers.add(this);
    const run = () => {
      if (this.repeats) this.refresh();
      else this.close();
      this.fire();
    };
    this.#real = setTimeout(run, Math.max(1, Math.ceil(due - performance.now())));
  }

  refresh() {
    this.start(performance.now() + this.ms);
    return this;
  }

  close() {
    clearTimeout(this.#real);
    this.owner.running.delete(this);
    this.owner.clock.timers.delete(this);
    this.owner.onChange();
  }

  hasRef() {
    return this.#keepsAlive;
  }

  ref() {
    this.#keepsAlive = true;
    return this;
  }

  unref() {
    this.#keepsAlive = false;
    return this;
  }
}

const clear = (timer) => (timer instanceof Timer ? timer.close() : clearTimeout(timer));

/** The timers of one command, which end with it. */
export class Timers {
  running = new Set<Timer>();
  ended = false;

  constructor(
    readonly clock: Clock,
    readonly onChange: () => void,
  ) {}

  get keepAlive() {
    return [...this.running].some((timer) => timer.hasRef());
  }

  end() {
    this.ended = true;
    for (const timer of this.running) timer.close();
  }

  globals() {
    const { clock } = this;
    const starter =
      (repeats: boolean) =>
      (callback, ms = 0, ...args) =>
        new Timer(this, () => callback(...args), ms, repeats);
    const now = () => clock.now();
    return {
      setTimeout: starter(false),
      setInterval: starter(true),
      clearTimeout: clear,
      clearInterval: clear,
      Date: new Proxy(Date, {
        construct: (real, args, made) => Reflect.construct(real, args.length > 0 ? args : [now()], made),
        get: (real, key) => (key === "now" ? now : real[key]),
      }),
      performance: { now: () => clock.elapsed(), timeOrigin: performance.timeOrigin },
    };
  }

  /** `setTimeout` of node:timers/promises. */
  sleep = (ms = 0, value?: unknown, { signal, ref = true }: { signal?: AbortSignal; ref?: boolean } = {}) =>
    new Promise((done, fail) => {
      const abort = () => {
        timer.close();
        const error = new Error("The operation was aborted", { cause: signal.reason });
        fail(Object.assign(error, { name: "AbortError", code: "ABORT_ERR" }));
      };
      const wake = () => {
        signal?.removeEventListener("abort", abort);
        done(value);
      };
      const timer = new Timer(this, wake, ms, false);
      if (!ref) timer.unref();
      if (signal?.aborted) abort();
      else signal?.addEventListener("abort", abort, { once: true });
    });
}
