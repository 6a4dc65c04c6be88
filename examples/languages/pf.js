// A bootstrap particle filter with systematic resampling.
//
//   filterbench check "cmd:node pf.js"
//
// Math.random cannot be seeded, so it asks for its random numbers.
"use strict";
const { ask, serve } = require("./filterbench.js");

const sum = (values) => values.reduce((total, value) => total + value, 0);

class ParticleFilter {
  constructor({ members, threshold }) {
    this.threshold = threshold;
    this.particles = ask("sample_initial", { members });
    this.weights = Array(members).fill(1 / members);
  }

  predict() {
    const effectiveSize = 1 / sum(this.weights.map((weight) => weight ** 2));
    if (effectiveSize < this.threshold * this.weights.length) this.resample();
    this.particles = ask("forecast", { states: this.particles });
  }

  update(observation) {
    const likelihoods = ask("log_likelihood", { observation, states: this.particles });
    const logs = this.weights.map((weight, i) => Math.log(weight) + likelihoods[i]);
    const largest = logs.reduce((a, b) => Math.max(a, b));
    const weights = logs.map((log) => Math.exp(log - largest));
    const total = sum(weights);
    this.weights = weights.map((weight) => weight / total);
  }

  resample() {
    const count = this.weights.length;
    const [[offset]] = ask("uniform", { rows: 1, columns: 1 });
    const copies = [];
    for (let i = 0, parent = 0, reach = this.weights[0]; i < count; i++) {
      while (reach < (i + offset) / count && parent < count - 1) reach += this.weights[++parent];
      copies.push(this.particles[parent]);
    }
    this.particles = copies;
    this.weights = Array(count).fill(1 / count);
  }

  state() {
    const { particles, weights } = this;
    const mean = particles[0].map((_, j) => sum(particles.map((x, i) => weights[i] * x[j])));
    return { mean, ensemble: particles, weights };
  }
}

serve(ParticleFilter, { parameters: { members: 200, threshold: 0.5 }, family: "particle" });
