// The marks of the abnormal. Each has a shape and a word as well as a colour.

import { h, svg } from "./dom.js";
import { count, moment, number, percent } from "./format.js";

export const PRIORITIES = ["critical", "high", "medium", "low"];
export const SHAPES = { critical: "◆", high: "▲", medium: "■", low: "●" };
const STATUS_WORDS = { alarm: "Alarm", stale: "Stale", doubtful: "Doubtful", ok: "OK" };
const STATUS_SHAPES = { alarm: "▲", stale: "⊘", doubtful: "?", ok: "" };
const REASONS = new Map([["readings", "moved most by"], ["route", "likeliest route"], ["cut_sets", "leading cut sets"], ["rules", "rules that fired"]]);
const SILENCED = ["shelved", "suppressed", "out_of_service"];

export const isSilenced = (alarm) => SILENCED.includes(alarm.state);
export const isWaiting = (alarm) => !alarm.acknowledged && !isSilenced(alarm);
export const isSounding = (alarm) => alarm.active && !isSilenced(alarm);
export const statusWord = (status) => `${STATUS_SHAPES[status]} ${STATUS_WORDS[status]}`.trim();

/** Solid while it waits for an operator, outlined once answered, and grey while silenced. */
export function priorityMark(priority, look = "answered", label = priority) {
  return h("span", { class: `mark ${priority} ${look}` }, h("span", { "aria-hidden": "true" }, SHAPES[priority]), ` ${label}`);
}

export function alarmMark(alarm, label) {
  const look = isSilenced(alarm) ? "silenced" : isWaiting(alarm) && alarm.active ? "waiting" : "answered";
  return priorityMark(alarm.priority, look, label);
}

/** `alarms` are the asset's own, gravest first. */
export function statusMark(status, alarms) {
  const gravest = alarms.find(isSounding);
  if (status === "alarm" && gravest) return alarmMark(gravest, "Alarm");
  return h("span", { class: `mark ${status}` }, statusWord(status));
}

export const looksStale = (status, alarms) => status === "stale" || alarms.some((a) => a.alarm === "stale" && a.active);

export function assetLink(asset) {
  return h("a", { class: "name", href: asset === "hazmon" ? "#/system" : `#/asset/${encodeURIComponent(asset)}` }, asset);
}

export const labelChips = (labels) =>
  Object.entries(labels ?? {}).map(([key, value]) => h("span", { class: "chip" }, `${key}: ${value}`));

export const timeOf = (time) => h("time", { datetime: time }, moment(time));

/** Six decades, since most of what is worth watching lies below 0.01. */
export function riskBar(risk) {
  const share = risk > 0 ? Math.min(1, Math.max(0, 1 + Math.log10(risk) / 6)) : 0;
  const bar = svg("rect", { class: "level", width: `${100 * share}%`, height: "100%" });
  return svg("svg", { class: "bar", "aria-hidden": "true" }, bar);
}

function detail(value) {
  if (typeof value === "string" && /^\d{4}-\d\d-\d\dT[\d:.]+Z$/.test(value)) return moment(value);
  if (value == null || typeof value !== "object") return number(value);
  if (value.time && value.values) return `${moment(value.time).slice(11)} ${detail(value.values)} (+${percent(value.gain)})`;
  if (!Array.isArray(value)) return Object.entries(value).map(([key, part]) => `${key} ${detail(part)}`).join(", ");
  return value.map(detail).join(", ") || "none";
}

function reason(name, value) {
  const list = (lines) => h("ul", {}, lines.map((line) => h("li", {}, line)));
  if (value == null || typeof value !== "object") return detail(value);
  if (!Array.isArray(value)) return list(Object.entries(value).map(([text, part]) => `${text}: ${detail(part)}`));
  if (name.endsWith(".route")) return value.join(" → ");
  return value.some((part) => part && typeof part === "object") ? list(value.map(detail)) : detail(value);
}

/** An alarm's `why`: the values behind it, and whatever its blocks had to add. */
export function whyList(why) {
  const entries = Object.entries(why ?? {}).map(([name, value]) =>
    [h("dt", { title: name }, REASONS.get(name.split(".")[1]) ?? name), h("dd", {}, reason(name, value))]);
  return entries.length ? h("dl", { class: "why" }, entries) : null;
}

/** An alarm's message, with the signals that a built-in one is about. */
export function headline({ alarm, message, why }) {
  const signals = Array.isArray(why?.signals) && why.signals.length ? `: ${why.signals.map(detail).join(", ")}` : "";
  return `${message || alarm}${signals}`;
}

export function pager(offset, size, total, go) {
  if (total <= size && offset === 0) return null;
  const step = (label, to, enabled) => h("button", { type: "button", disabled: !enabled, onclick: () => go(to) }, label);
  return h(
    "p",
    { class: "pager" },
    `${count(Math.min(offset + 1, total))} to ${count(Math.min(offset + size, total))} of ${count(total)}`,
    step("Previous", Math.max(0, offset - size), offset > 0),
    step("Next", offset + size, offset + size < total),
  );
}
