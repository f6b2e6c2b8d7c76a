// One asset: why it is alarming, its state, its trends, and what would happen if.

import { actionButtons, ask, command } from "./actions.js";
import { alarmKey, alarmState } from "./alarms.js";
import { age, get, mayAct, path } from "./api.js";
import { episodesOf, trendCharts } from "./chart.js";
import { button, h, panel, show, table } from "./dom.js";
import { duration, quantity } from "./format.js";
import { drawing, graphPanel } from "./graph.js";
import { eventTable } from "./history.js";
import { alarmMark, labelChips, looksStale, statusMark, timeOf, whyList } from "./marks.js";
import { whatIfPanel } from "./what_if.js";

const EVENTS_MARKED = 300;
const EVENTS_LISTED = 10;
/** After this many refreshes the trend is fetched whole, so that it loses what the daemon has dropped. */
const WHOLE_TREND_EVERY = 60;

const ago = (time) => (time ? `${duration(age(time))} ago` : "never");

function alarmCase(alarm, model) {
  const { when } = model.alarms[alarm.alarm] ?? {};
  const what = h(
    "div",
    {},
    h("p", {}, alarmMark(alarm), h("b", {}, ` ${alarm.message || alarm.alarm}`)),
    alarm.action && h("p", {}, alarm.action),
    h("p", { class: "quiet" }, `${alarm.alarm}, since `, timeOf(alarm.since), " · ", alarmState(alarm)),
    actionButtons(alarm),
  );
  const why = h("div", {}, h("p", { class: "quiet" }, when ? ["Why: ", h("code", {}, when)] : "Why:"), whyList(alarm.why));
  return h("div", { class: "case", "data-key": alarmKey(alarm) }, what, why);
}

function signalTable(asset, model) {
  const signals = Object.entries(asset.signals).filter(([name, { time }]) => time || !model.signals[name].optional);
  const rows = signals.map(([name, { value, time }]) => {
    const { unit, description, stale_after } = model.signals[name];
    const stale = value == null || age(time) > (stale_after ?? Infinity);
    const source = asset.feeds?.[name];
    return h(
      "tr",
      { class: stale ? "stale" : null, title: description || null },
      h("td", {}, name, source && h("small", {}, `from ${source}`)),
      h("td", {}, h("b", {}, quantity(value, unit))),
      h("td", { class: "age" }, ago(time)),
    );
  });
  return table("values", ["Signal", "Value", "Read"], rows, "None has been read.");
}

function outputTable(asset, model) {
  const inGraph = (name) => model.graphs.some(({ indicator }) => name.startsWith(`${indicator}.p_`));
  const outputs = Object.entries(model.outputs).filter(([name]) => !inGraph(name));
  const known = outputs.filter(([name]) => asset.values[name] != null);
  const unknown = outputs.filter(([name]) => asset.values[name] == null).map(([name]) => name);
  const rows = known.map(([name, { unit }]) => h("tr", {}, h("td", {}, name), h("td", {}, quantity(asset.values[name], unit))));
  return [table("values", ["Output", "Value"], rows, "None is known."), unknown.length > 0 && h("p", { class: "quiet" }, `Unknown or infinite: ${unknown.join(", ")}`)];
}

function relearnButton(name) {
  const warning = h("p", {}, "Its baselines forget what they learned, and cannot alarm until they have learned again.");
  const relearn = (_, note) => command(path("assets", name, "relearn"), { note }, `${name} is learning its normal again`);
  return button("Relearn normal…", () => ask(`Relearn the normal of ${name}`, warning, { relearn: "Relearn" }, relearn));
}

/** `fresh` starts at or before the last point of `trend`, which may have grown since. */
function extended(trend, fresh) {
  const kept = trend.time.findLastIndex((time) => time < fresh.time[0]) + 1;
  const join = (old, added) => [...(old ?? Array(kept).fill(null)).slice(0, kept), ...added];
  const series = Object.entries(fresh.series).map(([name, { low, high }]) =>
    [name, { low: join(trend.series[name]?.low, low), high: join(trend.series[name]?.high, high) }]);
  return { ...fresh, time: join(trend.time, fresh.time), series: Object.fromEntries(series) };
}

/** The parts of the page for one version of the asset's model. */
function layOut(name, model) {
  const [heading, cases, signals, outputs, history, zones] = ["heading", "panel", "panel", "panel", "panel", "stack"].map((kind) => h("section", { class: kind }));
  const graphs = model.graphs.map(graphPanel);
  const charts = trendCharts(model.charts);
  const wide = h("div", { class: "stack" }, graphs.map(({ node }) => node), zones, panel("Trends", charts.nodes), history);
  const narrow = h("div", { class: "stack" }, signals, outputs, whatIfPanel(name, model));
  const relearns = mayAct() && Object.values(model.indicators).includes("baseline");

  function update({ asset, alarms, events, trend, maps }) {
    const stale = looksStale(asset.status, alarms);
    const about = h("span", { class: "quiet", title: model.description }, asset.model, labelChips(asset.labels));
    const last = h("span", { class: "age" }, `Last reading ${ago(asset.time)}`);
    show(heading, h("h1", {}, name), statusMark(asset.status, alarms), stale && asset.status !== "stale" && statusMark("stale", []), about, last, relearns && relearnButton(name));
    show(cases, alarms.map((alarm) => alarmCase(alarm, model)));
    show(signals, h("h2", {}, "Signals"), signalTable(asset, model));
    show(outputs, h("h2", {}, "Outputs"), outputTable(asset, model));
    show(history, h("h2", {}, "Latest events"), eventTable(events.slice(0, EVENTS_LISTED), false));
    show(zones, maps.map((map) => panel(`Risk zones: ${map.indicator}`, drawing(map.svg, "zones"))));
    for (const node of [outputs, ...graphs.map((graph) => graph.node)]) node.classList.toggle("stale", stale);
    for (const graph of graphs) graph.update(asset.values);
    // Up to now, so that silence shows as a gap; but a backlog from long ago would be squeezed out of sight.
    const [first, newest, now] = [trend.time[0], trend.time.at(-1), -age("1970-01-01")];
    const end = trend.time.length ? Math.max(newest, Math.min(now, newest + (newest - first) / 2)) : now;
    charts.update(trend, episodesOf(events.toReversed()), end);
  }

  return { model, update, close: charts.destroy, nodes: [heading, cases, h("div", { class: "columns asset" }, wide, narrow)] };
}

export function assetPage(_, name) {
  const root = h("div", { class: "stack" });
  let [parts, trend, refreshes] = [null, null, 0];

  async function refresh() {
    const whole = refreshes++ % WHOLE_TREND_EVERY === 0 || !trend;
    const asset = await get(path("assets", name)).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
    if (!asset) {
      parts = parts?.close();
      return root.replaceChildren(h("h1", {}, name), h("p", {}, "There is no such asset. It may have expired."));
    }
    if (parts?.model.version !== asset.model_version) {
      const model = await get(path("models", asset.model));
      parts?.close();
      parts = layOut(name, model);
      root.replaceChildren(...parts.nodes);
    }
    const [alarms, events, fresh, maps] = await Promise.all([
      get("alarms", { asset: name }),
      get("events", { asset: name, order: "newest", limit: EVENTS_MARKED }),
      get(path("assets", name, "trend"), { from: whole ? null : trend.time.at(-2) }),
      parts.model.zones.length ? get(path("assets", name, "zones")) : [],
    ]);
    trend = whole ? fresh : extended(trend, fresh);
    parts.update({ asset, alarms, events, trend, maps });
  }

  return { title: name, refresh, close: () => parts?.close(), nodes: [root] };
}
