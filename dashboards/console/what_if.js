// The asset's outputs under imagined signals, outputs or parameters.

import { path, post } from "./api.js";
import { h, panel, show, table } from "./dom.js";
import { quantity, unitSign } from "./format.js";

function field(name, { unit, states }) {
  const options = states?.map((state) => h("option", { value: state }, state));
  const input = states ? h("select", {}, h("option", { value: "" }, "as now"), options) : h("input", { placeholder: "as now" });
  return { name, input, node: h("label", {}, h("span", {}, name, unit && h("span", { class: "quiet" }, ` (${unitSign(unit)})`)), input) };
}

function comparison(model, { live, values }) {
  const rows = Object.entries(model.outputs).flatMap(([name, { unit }]) => {
    const [now, then] = [live[name], values[name]].map((value) => quantity(value, unit));
    return now === then ? [] : h("tr", {}, h("td", {}, name), h("td", {}, now), h("td", { class: "changed" }, then));
  });
  return table("values", ["Output", "Now", "Then"], rows, "No output would change. The belief is kept: only forecasts and formulas follow.");
}

export function whatIfPanel(asset, model) {
  const signals = Object.entries(model.signals).map(([name, signal]) => field(name, signal));
  const parameters = Object.keys(model.parameters).map((name) => field(name, {}));
  const answer = h("div", { "aria-live": "polite" });

  async function onsubmit(event) {
    event.preventDefault();
    const given = [...signals, ...parameters].map(({ name, input }) => [name, input.value.trim()]).filter(([, value]) => value);
    try {
      show(answer, comparison(model, await post(path("assets", asset, "what-if"), Object.fromEntries(given))));
    } catch (error) {
      show(answer, h("p", { class: "complaint" }, error.message));
    }
  }

  const grid = (fields) => h("div", { class: "what-if" }, fields.map(({ node }) => node));
  const form = h(
    "form",
    { onsubmit },
    grid(signals),
    parameters.length > 0 && h("details", {}, h("summary", {}, "Parameters"), grid(parameters)),
    h("button", {}, "Evaluate"),
    h("span", { class: "quiet" }, " Nothing live changes."),
  );
  return panel("What if", form, answer);
}
