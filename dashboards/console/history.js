// What happened and who did what, newest first.

import { get } from "./api.js";
import { button, h, show, table } from "./dom.js";
import { moment, words } from "./format.js";
import { assetLink, priorityMark, timeOf } from "./marks.js";

const PAGE = 50;

function row(event, withAsset) {
  const remarks = [event.until && `until ${moment(event.until)}`, event.reason, event.note].filter(Boolean);
  return h(
    "tr",
    { "data-key": event.id },
    h("td", { class: "age" }, timeOf(event.time)),
    h("td", {}, event.event === "raised" ? h("b", {}, "raised") : words(event.event)),
    h("td", {}, event.alarm && priorityMark(event.priority, event.event === "raised" ? "answered" : "silenced")),
    withAsset && h("td", {}, assetLink(event.asset)),
    h("td", {}, event.message || event.alarm, event.message && h("small", {}, event.alarm)),
    h("td", {}, event.user, remarks.map((remark) => h("small", {}, remark))),
  );
}

export function eventTable(events, withAsset) {
  const headings = ["Time", "Event", "Priority", withAsset && "Asset", "Alarm", "By"].filter(Boolean);
  return table("events", headings, events.map((event) => row(event, withAsset)), "Nothing has happened yet.");
}

export function historyPage(changed) {
  const list = h("div", { class: "sheet" });
  /** The id below which each page after the first begins. */
  const starts = [];

  async function refresh() {
    const events = await get("events", { order: "newest", limit: PAGE + 1, before: starts.at(-1) });
    const newer = button("Newer", () => changed(starts.pop()), { disabled: !starts.length });
    const older = button("Older", () => changed(starts.push(events[PAGE - 1].id)), { disabled: events.length <= PAGE });
    show(list, eventTable(events.slice(0, PAGE), true), h("p", { class: "pager" }, newer, older));
  }

  return { title: "History", refresh, nodes: [h("h1", { class: "unseen" }, "History"), list] };
}
