// The frame round every page: signing in, the link to the daemon, the alarm banner, and which page is shown.

import { actionButtons } from "./actions.js";
import { alarmKey, alarmsPage } from "./alarms.js";
import { age, get, listen, session, setToken } from "./api.js";
import { assetPage } from "./asset.js";
import { h, show } from "./dom.js";
import { count, duration, moment } from "./format.js";
import { historyPage } from "./history.js";
import { PRIORITIES, alarmMark, assetLink, headline, priorityMark } from "./marks.js";
import { overviewPage } from "./overview.js";
import { setUpSound, sound } from "./sound.js";
import { systemPage } from "./system.js";

const PAGES = { overview: overviewPage, alarms: alarmsPage, history: historyPage, system: systemPage, asset: assetPage };
const $ = (id) => document.getElementById(id);
const state = { page: null, pulse: null, lost: false, failure: null, refreshing: false, outdated: false, restUntil: 0 };

function notice(element, text) {
  element.hidden = !text;
  show(element, text);
}

function showFrame() {
  const { pulse, lost, failure } = state;
  const waiting = PRIORITIES.filter((priority) => pulse?.unacknowledged[priority]);
  const total = waiting.reduce((sum, priority) => sum + pulse.unacknowledged[priority], 0);
  const frozen = pulse ? `This page is frozen at ${moment(pulse.time)}.` : "Nothing is known of the plant.";
  const problems = [
    failure && `This page is not up to date: ${failure}`,
    ...(pulse?.problems ?? []).map((problem) => `hazmon is not ready: ${problem}`),
    pulse?.flood && "Alarm flood: deal with the gravest first.",
  ].filter(Boolean);
  document.body.classList.toggle("lost", lost);
  document.title = `${lost ? "CONNECTION LOST · " : total ? `(${total}) ` : ""}${state.page?.title ?? "Sign in"} · hazmon`;
  notice($("lost"), lost && [h("b", {}, "✕ Connection lost"), ` The daemon does not answer, so new alarms will not show. ${frozen}`]);
  notice($("problems"), !lost && problems.length > 0 && problems.map((problem) => h("div", {}, `▲ ${problem}`)));
  show($("link"), lost ? "Offline" : pulse && `Live ${moment(pulse.time).slice(11)}`);
  show($("waiting"), total > 0 && priorityMark(waiting[0], "waiting", count(total)));
  sound(lost ? "lost" : waiting[0]);
}

async function refreshBanner() {
  const first = async (state) => (await get("alarms", { state, limit: 1 }))[0];
  const alarm = (await first("unacknowledged")) ?? (await first("cleared_unacknowledged"));
  if (!alarm) return show($("banner"), h("div", { class: "quiet" }, "No alarm is waiting for an operator."));
  const text = `${headline(alarm)}${alarm.active ? "" : " (cleared)"}`;
  const what = h("span", { class: "what" }, assetLink(alarm.asset), h("b", {}, ` ${text}`), h("small", {}, alarm.action));
  const since = h("span", { class: "age" }, duration(age(alarm.since)));
  show($("banner"), h("div", { "data-key": alarmKey(alarm) }, alarmMark(alarm), what, since, actionButtons(alarm)));
}

/** One refresh at a time, and another after it if anything changed meanwhile. */
async function refresh() {
  state.outdated = true;
  if (state.refreshing || !state.pulse) return;
  state.refreshing = true;
  while (state.outdated && state.page) {
    const began = Date.now();
    state.outdated = false;
    const outcomes = await Promise.allSettled([state.page.refresh(state.pulse), refreshBanner()]);
    state.failure = state.page && outcomes.find((outcome) => outcome.reason)?.reason.message;
    // A slow daemon is asked less often: its time belongs to the alarms.
    state.restUntil = Date.now() + Math.min(5000, Math.max(200, 3 * (Date.now() - began)));
    showFrame();
  }
  state.refreshing = false;
}

const refreshIfRested = () => !state.refreshing && Date.now() >= state.restUntil && refresh();

function leavePage() {
  state.page?.close?.();
  state.page = state.failure = null;
}

function route() {
  if (!session.roles.length) return;
  const [, wanted, ...rest] = location.hash.split("/");
  const name = Object.hasOwn(PAGES, wanted) ? wanted : "overview";
  leavePage();
  // URLSearchParams decodes what decodeURIComponent would throw on.
  state.page = PAGES[name](refresh, new URLSearchParams(`name=${rest.join("/").replace(/[+&]/g, encodeURIComponent)}`).get("name"));
  $("page").replaceChildren(...state.page.nodes);
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.dataset.page === name ? "page" : null;
  refresh();
}

function askForToken(complaint) {
  if ($("token")) return show($("complaint"), complaint);
  leavePage();
  Object.assign(session, { name: null, roles: [] });
  Object.assign(state, { pulse: null, lost: false });
  const token = h("input", { id: "token", type: "password", autocomplete: "current-password", required: true, pattern: "\\s*[!-~]+\\s*" });
  const onsubmit = (event) => {
    event.preventDefault();
    setToken(token.value.trim());
    signIn();
  };
  const fields = [h("label", {}, "Token", token), h("p", { id: "complaint", role: "alert" }, complaint), h("button", { class: "primary" }, "Sign in")];
  $("page").replaceChildren(h("form", { class: "panel sign-in", onsubmit }, h("h1", {}, "Sign in"), h("p", {}, "No alarms are shown until you do."), fields));
  $("user").hidden = true;
  show($("banner"));
  showFrame();
  token.focus();
}

async function signIn() {
  let caller;
  try {
    caller = await get("whoami");
  } catch (error) {
    if (error.status === 401) return;
    state.lost = true;
    showFrame();
    return setTimeout(signIn, 1000);
  }
  if (!caller.roles.some((role) => role !== "sender")) return askForToken("This token may only send readings.");
  Object.assign(session, caller);
  $("user").hidden = !caller.name;
  $("user").textContent = `Sign out ${caller.name}${caller.roles.includes("operator") ? "" : " (view only)"}`;
  route();
  follow();
}

let following = false;

function follow() {
  if (following) return;
  following = true;
  listen({
    onEvent: refreshIfRested,
    onPulse(pulse) {
      Object.assign(state, { pulse, lost: false });
      showFrame();
      refreshIfRested();
    },
    onLost() {
      state.lost = session.roles.length > 0;
      showFrame();
    },
  });
}

function setUpTheme(button) {
  const apply = (theme) => {
    document.documentElement.dataset.theme = theme;
    button.textContent = theme === "dark" ? "Light" : "Dark";
    button.ariaLabel = `${button.textContent} theme`;
  };
  button.onclick = () => {
    localStorage.setItem("theme", button.textContent.toLowerCase());
    apply(localStorage.getItem("theme"));
    refresh();
  };
  apply(localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"));
}

session.onSignedOut = () => {
  askForToken(sessionStorage.getItem("token") && "This token is not known.");
  setToken(null);
};
$("user").onclick = () => {
  setToken(null);
  location.reload();
};
addEventListener("changed", refresh);
addEventListener("hashchange", () => {
  route();
  $("page").focus({ preventScroll: true });
  scrollTo(0, 0);
});
addEventListener("keydown", (event) => {
  const search = document.querySelector("input[type=search]");
  if (event.key !== "/" || !search || event.target.matches("input, textarea, select")) return;
  event.preventDefault();
  search.focus();
});
setUpTheme($("theme"));
setUpSound($("sound"));
signIn();
