// The filterbench protocol for a filter in JavaScript, under Node.js.
//
// A filter is a class with a constructor (parameters), predict(), update(observation) and state().
// Pass it to serve(). Write logs with console.error, never with console.log.
"use strict";
const fs = require("node:fs");

// Throw this for a problem that the filter cannot treat. Its entry is then skipped.
class Decline extends Error {}

// Reading and writing block, so that a filter can use an answer without `await`.
const chunk = Buffer.alloc(1 << 16);

// The next message, or null at the end of the input. Only one line is ever under way.
function receive() {
  const parts = [];
  for (;;) {
    const length = fs.readSync(0, chunk);
    if (length === 0) return null;
    parts.push(Buffer.from(chunk.subarray(0, length)));
    if (chunk[length - 1] === 10) return JSON.parse(Buffer.concat(parts).toString());
  }
}

function send(message) {
  const line = Buffer.from(JSON.stringify(message) + "\n");
  for (let done = 0; done < line.length; ) done += fs.writeSync(1, line, done);
}

const withNaN = (value) => (Array.isArray(value) ? value.map(withNaN) : (value ?? NaN));
const isFinite = (value) =>
  typeof value === "object" ? Object.values(value).every(isFinite) : Number.isFinite(value);

// Ask about the problem, as in ask("step", { states }).
function ask(name, keys = {}) {
  send({ ask: name, ...keys });
  const response = receive();
  if ("abort" in response) throw new Error(response.abort);
  return withNaN(response.answer);
}

function obey(command, filters, Filter) {
  if (command.command === "drop") {
    command.ids.forEach((id) => filters.delete(id));
    return {};
  }
  if (command.command === "new") filters.set(command.id, new Filter(command.parameters));
  const filter = filters.get(command.id);
  if (command.command === "predict") filter.predict();
  if (command.command === "update") filter.update(command.observation);
  const state = filter.state();
  return isFinite(state) ? state : { diverged: true };
}

// Obey commands until the input ends. `hello` has the parameters' defaults, and any traits.
function serve(Filter, hello = {}) {
  const filters = new Map();
  for (let command; (command = receive()); ) {
    let reply;
    try {
      reply = command.command === "hello" ? { protocol: 1, ...hello } : obey(command, filters, Filter);
    } catch (error) {
      reply = error instanceof Decline ? { decline: error.message } : { error: String(error.stack) };
    }
    send({ turn: command.turn, ...reply });
  }
}

module.exports = { Decline, ask, serve };
