// What the network has to be, worked out with none of netwright's code. The oracle keeps the acknowledged changes as a
// list of assignments to fields, and plays those that have not ended from the start.

export class Oracle {
  /** `{id, edits, until?}`. An edit is `[name, fields]`, where `fields` has `isNew` for a creation and is null for a deletion. */
  changes = [];
  /** The ids of the leases that have run out or were ended. Nothing brings those back. */
  ended = new Set();

  constructor(machine) {
    this.machine = machine;
  }

  /** An end by the clock and by the uptime. It has come when either has. */
  after = (ms) => ({ clock: Date.now() + ms, uptime: this.machine.elapsed + ms });
  timeLeft = ({ until }) =>
    until ? Math.min(until.clock - Date.now(), until.uptime - this.machine.elapsed) : Infinity;
  leases = () => this.changes.filter(({ until }) => until);

  expire() {
    for (const change of this.changes) if (this.timeLeft(change) <= 0) this.ended.add(change.id);
    this.changes = this.changes.filter(({ id, until }) => !until || !this.ended.has(id));
  }

  objects() {
    const objects = {};
    for (const [name, fields] of this.changes.flatMap(({ edits }) => edits)) {
      const { isNew, ...values } = fields ?? {};
      if (fields === null) delete objects[name];
      else if (isNew) objects[name] = values;
      else if (objects[name]) objects[name] = { ...objects[name], ...values };
    }
    return objects;
  }

  setEnd(id, until) {
    this.changes = this.changes.map((change) => (change.id === id ? { ...change, until } : change));
  }

  /** Goes back to an earlier list, less what has ended since. */
  goBackTo(changes) {
    this.changes = changes.filter(
      (change) => !change.until || (!this.ended.has(change.id) && this.timeLeft(change) > 0),
    );
  }
}
