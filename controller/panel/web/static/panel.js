// What must work in the browser while the panel is silent: the link's watchdog, notices, keys and night mode.
"use strict";

const m3 = (() => {
  const SILENT_MS = 1500;
  const RELOAD_MS = 5000;
  const DOUBLE_TAP_MS = 1000;
  const NOTICE_MS = { done: 5000, refused: 12000 };
  const root = document.documentElement;
  let stamp = null;
  let heardMs = performance.now();
  let valuesMs = null; // By the calendar, which goes on while a phone sleeps.
  let unlockedMs = -Infinity;
  let probing = false;
  let noticeTimer;

  // The panel calls this several times a second. Each click carries the last stamp back, to prove its age.
  function beat(newStamp, controllerAnswers, valuesAgeS) {
    stamp = newStamp;
    valuesMs = valuesAgeS === null ? null : Date.now() - 1000 * valuesAgeS;
    heardMs = performance.now();
    root.dataset.link = controllerAnswers ? "live" : "no-controller";
  }

  function silentMs() {
    return stamp !== null && !window.socket.connected ? Infinity : performance.now() - heardMs;
  }

  function watch() {
    if (!window.socket) {
      heardMs = performance.now();
      return;
    }
    // Left alone, socket.io would send old clicks on reconnecting, and NiceGUI would reload into an error page.
    window.socket.io.reconnection(false);
    window.socket.off("connect_error");
    if (silentMs() > SILENT_MS) root.dataset.link = "no-panel";
    if (silentMs() > RELOAD_MS && !probing) reloadIfPanelAnswers();
    showAge();
  }

  function measureDrawings() {
    for (const svg of document.querySelectorAll(".drawings svg")) {
      const scale = svg.getScreenCTM()?.a;
      if (scale) svg.style.setProperty("--px", `${(1 / scale).toFixed(2)}px`);
    }
  }

  function showAge() {
    const old = root.dataset.link !== "live" && valuesMs !== null;
    const text = old ? `The values shown are ${duration((Date.now() - valuesMs) / 1000)} old.` : "";
    for (const age of document.querySelectorAll(".age")) if (age.textContent !== text) age.textContent = text;
  }

  function duration(seconds) {
    const [size, unit] = seconds < 120 ? [1, "s"] : seconds < 7200 ? [60, "min"] : [3600, "h"];
    return `${Math.floor(seconds / size)} ${unit}`;
  }

  async function reloadIfPanelAnswers() {
    probing = true;
    const answer = await fetch("/alive", { signal: AbortSignal.timeout(2000) }).catch(() => null);
    const reloading = answer?.ok && silentMs() > RELOAD_MS;
    if (reloading) location.reload();
    setTimeout(() => (probing = false), reloading ? 30000 : 500);
  }

  // Hands a click or an edit to the panel now, or never.
  function send(event, emit) {
    const control = event.currentTarget;
    if (control.type === "submit" && event.detail > 1) return; // The second click of a double one.
    // A controller that is only slow to answer, as behind a stalled disk, still takes a Stop at once.
    const reachable = root.dataset.link === "live" || control.matches(".stop");
    if (!reachable || silentMs() > SILENT_MS) {
      if (event.type === "change") fill(control.id, control.dataset.value);
      say(control.dataset.unsent ?? "Not sent: there was no link. Try again when it is back.", "refused");
      return;
    }
    // When the lock's bar goes, a focus slides under the finger that removed it.
    if (control.closest(".lock")) unlockedMs = performance.now();
    if (control.matches(".focus") && performance.now() - unlockedMs < DOUBLE_TAP_MS) {
      say("Not sent: the buttons have just moved. Press the focus again.", "refused");
      return;
    }
    say("", "done");
    const fields = control.form ? Object.fromEntries(new FormData(control.form)) : {};
    emit({ stamp, fields });
  }

  function say(text, kind) {
    const notice = document.getElementById("notice");
    // What stands between backticks is code. Both kinds of piece are text, never markup.
    const code = (piece) => Object.assign(document.createElement("code"), { textContent: piece });
    notice.replaceChildren(...text.split(/`([^`]+)`/).map((piece, n) => (n % 2 ? code(piece) : piece)).filter(Boolean));
    notice.dataset.kind = kind;
    clearTimeout(noticeTimer);
    noticeTimer = setTimeout(() => (notice.textContent = ""), NOTICE_MS[kind]);
  }

  function fill(id, text) {
    const field = document.getElementById(id);
    if (field && !field.dataset.typing) field.value = text;
  }

  // After the next redraw, which may make it taller.
  function reveal(selector) {
    setTimeout(() => document.querySelector(selector)?.scrollIntoView({ block: "nearest" }), 100);
  }

  function open(view) {
    document.querySelector(`nav [data-view="${view}"]`).click();
  }

  function toTop() {
    document.querySelector(".panel > main").scrollTo(0, 0);
  }

  function onKey(event) {
    if (event.key === "Escape" && !event.repeat) document.querySelector(".stop")?.click();
    if (event.key === "Enter" && event.repeat) event.preventDefault(); // Held, it would jog on and on.
  }

  function toggleNight() {
    localStorage.setItem("m3-night", root.classList.toggle("night"));
  }

  root.classList.toggle("night", localStorage.getItem("m3-night") === "true");
  addEventListener("input", (event) => (event.target.dataset.typing = "yes"), true);
  for (const type of ["change", "blur"]) addEventListener(type, (e) => delete e.target.dataset?.typing, true);
  addEventListener("submit", (event) => event.target.method === "post" || event.preventDefault());
  addEventListener("click", (event) => event.target.closest("#notice") && say("", "done"));
  addEventListener("keydown", onKey, true); // On its way down, before a field or a dialog can keep it.
  setInterval(watch, 100);
  setInterval(measureDrawings, 200);
  return { beat, send, say, fill, reveal, open, toTop, toggleNight };
})();
