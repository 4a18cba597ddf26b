import { startDesk } from "./desk.js";
import { byId, write } from "./dom.js";
import { startLearn } from "./learn.js";
import { Link } from "./link.js";
import { startMeters } from "./meters.js";
import { startPicture } from "./picture.js";
import { startPresets } from "./presets.js";

const link = new Link();
const notice = byId("notice");
let noticeTimer;

function say(text, isError) {
  write(notice, text);
  notice.hidden = !text;
  notice.classList.toggle("error", isError);
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (notice.hidden = true), isError ? 10000 : 3000);
}

function showLink(state) {
  document.body.dataset.link = state;
  for (const part of document.querySelectorAll(".live")) part.inert = state !== "up";
}

/** Browsers allow this on localhost and HTTPS only. */
function stayAwake() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

notice.onclick = () => (notice.hidden = true);
link.on("error", (cause) => say(cause, true));
link.on("done", (_, text) => say(text, false));
link.on("UP", () => showLink("up"));
link.on("DOWN", () => showLink("lost"));
document.addEventListener("visibilitychange", stayAwake);
// A long press on a phone would open a menu, and take the finger off its control.
addEventListener("contextmenu", (event) => event.pointerType === "touch" && event.preventDefault());
stayAwake();

startDesk(link, startLearn(link));
startPresets(link);
startMeters(link);
startPicture(link);
link.start();
