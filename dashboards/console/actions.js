// What an operator can do about an alarm.

import { mayAct, path, post } from "./api.js";
import { button, h } from "./dom.js";
import { isWaiting } from "./marks.js";

const SHELVES = { "15m": "15 minutes", "1h": "1 hour", "4h": "4 hours", "8h": "8 hours", "24h": "24 hours" };
const ACTIONS = {
  ack: { label: "Acknowledge", done: "Acknowledged", fits: isWaiting },
  unshelve: { label: "Unshelve", done: "Unshelved", fits: (alarm) => alarm.shelved },
  "in-service": { label: "Return to service", done: "Returned to service", fits: (alarm) => alarm.out_of_service },
  shelve: { label: "Shelve", done: "Shelved", fits: (alarm) => !alarm.out_of_service },
  unack: { label: "Undo acknowledgement", done: "No longer acknowledged", fits: (alarm) => alarm.state === "acknowledged" },
  "out-of-service": { label: "Take out of service", done: "Out of service", fits: (alarm) => !alarm.out_of_service },
};
const AT_ONE_PRESS = ["ack", "unshelve", "in-service"];

let toastTimer;

function toast(text, failed) {
  const element = document.getElementById("toast");
  Object.assign(element, { textContent: text, className: failed ? "failed" : "" });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element.textContent = ""), failed ? 15000 : 3000);
}

/** Post, tell the operator how it went, and have the page refreshed. */
export async function command(route, body, done) {
  try {
    await post(route, body);
    toast(done, false);
  } catch (error) {
    toast(error.status ? `Not done: ${error.message}` : "The daemon did not answer, so this may not have been done.", true);
  }
  dispatchEvent(new Event("changed"));
}

const act = (alarm, action, body) =>
  command(path("alarms", alarm.asset, alarm.alarm, action), body, `${ACTIONS[action].done}: ${alarm.asset}, ${alarm.alarm}`);

/** A modal form with a note. `onChoice` gets the key of the chosen button in `choices`, and the note. */
export function ask(title, content, choices, onChoice) {
  const note = h("textarea", { rows: 3, maxlength: 2000, autofocus: true });
  const choose = (key) => () => {
    dialog.close();
    onChoice(key, note.value.trim() || null);
  };
  const buttons = Object.entries(choices).map(([key, label]) => button(label, choose(key)));
  const dialog = h(
    "dialog",
    { "aria-label": title, onclose: () => dialog.remove() },
    h("h2", {}, title),
    h("label", {}, "Note, kept in the history", note),
    content,
    h("p", { class: "buttons" }, buttons, button("Cancel", () => dialog.close())),
  );
  document.body.append(dialog);
  dialog.showModal();
}

function askAbout(alarm) {
  const options = Object.entries(SHELVES).map(([value, label]) => h("option", { value, selected: value === "1h" }, label));
  const shelf = h("select", {}, options);
  const fitting = Object.entries(ACTIONS).filter(([, action]) => action.fits(alarm));
  ask(
    `${alarm.asset}: ${alarm.message || alarm.alarm}`,
    ACTIONS.shelve.fits(alarm) && h("label", {}, "If shelved, it comes back after", shelf),
    Object.fromEntries(fitting.map(([key, action]) => [key, action.label])),
    (action, note) => act(alarm, action, action === "shelve" ? { note, for: shelf.value } : { note }),
  );
}

export function actionButtons(alarm) {
  if (!mayAct()) return null;
  const first = AT_ONE_PRESS.find((action) => ACTIONS[action].fits(alarm));
  // The second click of a double click would land on whichever alarm has moved up into this one's place.
  const press = (event) => event.detail < 2 && act(alarm, first, {});
  return h(
    "span",
    { class: "buttons actions" },
    first && button(ACTIONS[first].label, press, { class: "primary", "data-key": first }),
    button("Note or shelve…", () => askAbout(alarm), { "data-key": "more" }),
  );
}
