// The alarm list, by priority and age.

import { actionButtons } from "./actions.js";
import { age, getPage } from "./api.js";
import { button, h, show, table } from "./dom.js";
import { count, duration, moment } from "./format.js";
import { alarmMark, assetLink, headline, isWaiting, pager, timeOf } from "./marks.js";

const PAGE = 50;
const STATE_WORDS = {
  unacknowledged: "Unacknowledged",
  acknowledged: "Acknowledged",
  cleared_unacknowledged: "Cleared, unacknowledged",
  shelved: "Shelved",
  suppressed: "Suppressed by design",
  out_of_service: "Out of service",
};
const LISTS = {
  Current: ["unacknowledged", "acknowledged", "cleared_unacknowledged"],
  Shelved: ["shelved"],
  Suppressed: ["suppressed"],
  "Out of service": ["out_of_service"],
};

export const alarmKey = (alarm) => JSON.stringify([alarm.asset, alarm.alarm]);

export function alarmState(alarm) {
  const silencedWhileActive = alarm.active && !LISTS.Current.includes(alarm.state);
  return [
    h(isWaiting(alarm) ? "b" : "span", {}, STATE_WORDS[alarm.state], silencedWhileActive && ", still active"),
    alarm.shelved_until && h("small", {}, `until ${moment(alarm.shelved_until)}`),
    alarm.chattering && h("small", {}, "chattering"),
    alarm.user && h("small", {}, [alarm.user, alarm.note].filter(Boolean).join(": ")),
  ];
}

function row(alarm) {
  return h(
    "tr",
    { "data-key": alarmKey(alarm) },
    h("td", {}, alarmMark(alarm)),
    h("td", {}, assetLink(alarm.asset), h("small", {}, alarm.alarm)),
    h("td", { class: "wide" }, h("b", {}, headline(alarm)), alarm.action && h("div", {}, alarm.action)),
    h("td", {}, alarmState(alarm)),
    h("td", { class: "age" }, duration(age(alarm.since)), h("small", {}, timeOf(alarm.since))),
    h("td", {}, actionButtons(alarm)),
  );
}

export function alarmsPage(changed) {
  const [tabs, list] = [h("div", { class: "tools tiles" }), h("div", { class: "sheet" })];
  const view = { list: "Current", offset: 0 };
  const choose = (change) => {
    Object.assign(view, change);
    changed();
  };

  async function refresh(pulse) {
    const { list: shown, offset } = view;
    const { rows, total } = await getPage("alarms", { state: LISTS[shown], offset, limit: PAGE });
    const tab = ([name, states]) => {
      const n = states.reduce((sum, state) => sum + pulse.states[state], 0);
      const attributes = { class: "tile", "aria-pressed": String(name === shown) };
      return button([h("b", {}, count(name === shown ? total : n)), ` ${name}`], () => choose({ list: name, offset: 0 }), attributes);
    };
    const headings = ["Priority", "Asset", "Alarm and what to do", "State", "Age", h("span", { class: "unseen" }, "Actions")];
    show(tabs, Object.entries(LISTS).map(tab));
    show(list, table("alarms", headings, rows.map(row), "No alarms in this list."), pager(offset, PAGE, total, (to) => choose({ offset: to })));
  }

  return { title: "Alarms", refresh, nodes: [h("h1", { class: "unseen" }, "Alarms"), tabs, list] };
}
