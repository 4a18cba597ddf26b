import { startDesk } from "./desk.js";
import { startEditor } from "./editor.js";
import { startFiles } from "./files.js";
import { startGuard } from "./guard.js";
import { startHistory } from "./history.js";
import { startLearn } from "./learn.js";
import { Link } from "./link.js";
import { startListening } from "./listen.js";
import { startMap } from "./map.js";
import { startMeters } from "./meters.js";
import { startMidi } from "./midi.js";
import { say } from "./notice.js";
import { startPicture } from "./picture.js";
import { startPresets } from "./presets.js";
import { startSetList } from "./setlist.js";
import { startSetup } from "./setup.js";
import { startState } from "./state.js";
import { startStrips } from "./strips.js";
import { openTab } from "./tabs.js";
import { startTakes } from "./takes.js";
import { startTeaching } from "./teach.js";
import { startUpload } from "./upload.js";

const link = new Link();

function showLink(state) {
  document.body.dataset.link = state;
  for (const part of document.querySelectorAll(".live")) part.inert = state !== "up";
}

/** Browsers allow this on localhost and HTTPS only. */
function stayAwake() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

link.on("error", (cause) => say(cause, true));
link.on("done", (_, text) => say(text));
link.on("UP", () => showLink("up"));
link.on("DOWN", () => showLink("lost"));
document.addEventListener("visibilitychange", stayAwake);
// A long press on a phone would open a menu, and take the finger off its control.
addEventListener("contextmenu", (event) => event.pointerType === "touch" && event.preventDefault());
stayAwake();

for (const start of [
  startDesk, startStrips, startLearn,
  startGuard, startHistory, startEditor, startPresets, startState, startMeters, startPicture, startMap,
  startUpload, startFiles, startTakes, startTeaching, startSetList, startMidi, startSetup, startListening,
]) start(link);
openTab("Play");
link.start();
