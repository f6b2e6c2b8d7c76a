// All assets, riskiest first. The daemon ranks and filters them, so the page holds only what it shows.

import { age, get } from "./api.js";
import { button, h, show, table } from "./dom.js";
import { UNKNOWN, count, duration, number, words } from "./format.js";
import { alarmMark, assetLink, headline, isSilenced, labelChips, looksStale, pager, riskBar, statusMark, statusWord } from "./marks.js";

const PAGE = 50;
/** A label with more values than this is an identifier, and is better found by search. */
const MAX_CHOICES = 200;

// Kept while other pages are visited.
const filter = { q: "", status: null, labels: {}, offset: 0 };

function alarmLine(alarm) {
  const aside = isSilenced(alarm) ? ` (${words(alarm.state)})` : alarm.active ? "" : " (cleared)";
  return h("div", { class: alarm.active && !aside ? "" : "quiet" }, alarmMark(alarm), ` ${headline(alarm)}${aside}`);
}

function riskCell({ risk, status }) {
  if (!risk) return status === "ok" ? "–" : UNKNOWN;
  const caveat = risk.partial && h("small", {}, "other risks unknown");
  return [riskBar(risk.value), h("b", {}, risk.partial && "≥ ", number(risk.value)), h("small", {}, risk.name), caveat];
}

function row(asset) {
  const states = Object.entries(asset.values).filter(([name]) => name.endsWith(".state"));
  const stale = looksStale(asset.status, asset.alarms);
  return h(
    "tr",
    { "data-key": asset.asset, class: stale ? "stale" : null },
    h("td", {}, statusMark(asset.status, asset.alarms)),
    h("td", {}, assetLink(asset.asset), h("small", {}, asset.model, labelChips(asset.labels))),
    h("td", {}, states.map(([, state]) => words(state ?? UNKNOWN)).join(", ") || "–"),
    h("td", { class: "risk" }, riskCell(asset)),
    h("td", {}, asset.alarms.slice(0, 3).map(alarmLine), asset.alarms.length > 3 && `and ${asset.alarms.length - 3} more`),
    h("td", { class: "age" }, asset.time ? `${duration(age(asset.time))} ago` : "never"),
  );
}

export function overviewPage(changed) {
  const choose = (change) => {
    Object.assign(filter, { offset: 0 }, change);
    changed();
  };
  const [tiles, menus, list] = [h("div", { class: "tiles" }), h("span", { class: "menus" }), h("div", { class: "sheet" })];
  const search = h("input", {
    type: "search",
    value: filter.q,
    maxlength: 400,
    placeholder: "Search assets ( / )",
    "aria-label": "Search assets",
    oninput: () => choose({ q: search.value }),
  });
  let labelsRead = 0;

  function menu([key, values]) {
    const options = Object.keys(values).map((value) =>
      h("option", { value: `${key}=${value}`, selected: filter.labels[key] === `${key}=${value}` }, value));
    const onchange = (event) => choose({ labels: { ...filter.labels, [key]: event.target.value } });
    return h("label", { "data-key": key }, key, h("select", { onchange }, h("option", { value: "" }, "all"), options));
  }

  function tile([status, n]) {
    const pressed = filter.status === status;
    return button([h("b", {}, count(n)), ` ${statusWord(status)}`], () => choose({ status: pressed ? null : status }), {
      class: `tile ${n ? status : ""}`,
      "aria-pressed": String(pressed),
    });
  }

  async function refresh() {
    if (Date.now() - labelsRead > 30000) {
      const labels = Object.entries(await get("labels"));
      show(menus, labels.filter(([, values]) => Object.keys(values).length <= MAX_CHOICES).map(menu));
      labelsRead = Date.now();
    }
    const { q, status, labels, offset } = filter;
    const { counts, total, assets } = await get("overview", { q, status, label: Object.values(labels), offset, limit: PAGE });
    const all = Object.values(counts).reduce((sum, n) => sum + n);
    const empty = all ? "No asset matches." : "No asset has reported yet. The System page lists any refused messages.";
    show(tiles, Object.entries(counts).map(tile));
    show(
      list,
      table("assets", ["Status", "Asset", "Likeliest state", "Risk", "Alarms", "Last reading"], assets.map(row), empty),
      pager(offset, PAGE, total, (to) => choose({ offset: to })),
    );
  }

  return { title: "Overview", refresh, nodes: [h("h1", { class: "unseen" }, "Overview"), h("div", { class: "tools" }, tiles, search, menus), list] };
}
